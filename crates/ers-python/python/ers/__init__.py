"""Digital signatures for QKD networks that hold against unbounded computing power.

`Client` calls a site's node, `LocalNetwork` runs a whole network with simulated key inside this
process, and `plan` gives the costs of the paper's protocols.

>>> import ers
>>> with ers.LocalNetwork(3) as network:
...     signed = network.client("p0").sign({"order.txt": b"pay 100"}, to="p1")
...     print(network.client("p1").verify(signed.signature, b"pay 100", signer="p0").verdict)
valid
"""

from ._client import Client
from ._documents import Documents
from ._errors import Error
from ._network import LocalNetwork
from ._planner import PROTOCOLS, Batched, Plan, plan
from ._records import (
    Coverage,
    Differences,
    DocumentInfo,
    Entry,
    Outcome,
    SignatureInfo,
    Signed,
    Verdict,
)
from ._stream import VerdictStream

__all__ = [
    "PROTOCOLS",
    "Batched",
    "Client",
    "Coverage",
    "Differences",
    "DocumentInfo",
    "Documents",
    "Entry",
    "Error",
    "LocalNetwork",
    "Outcome",
    "Plan",
    "SignatureInfo",
    "Signed",
    "Verdict",
    "VerdictStream",
    "plan",
]

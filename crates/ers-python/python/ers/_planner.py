"""The paper's planner."""

import json
from dataclasses import dataclass

from . import _native
from ._errors import count

PROTOCOLS: tuple[str, ...] = tuple(_native.protocols())
"""The names that `plan` takes."""


@dataclass(frozen=True, kw_only=True)
class Batched:
    """What one signature costs when many share each frame and its tag."""

    key_bits: float
    link_key_bits: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """One protocol's cheapest parameters, and what they cost and guarantee."""

    protocol: str
    doc_bits: int
    receivers: int
    lengths: str
    """`whole` or `real`. The node's policies have only whole lengths."""
    key_bits: float
    """The key that the busiest receiver spends on one signature: the paper's l_P."""
    signature_bits: float
    """The paper's l_S."""
    epsilon: float
    """The error bound that is reached, which is the sum of `terms`."""
    parameters: dict[str, float]
    """Under the paper's symbols."""
    terms: dict[str, float]
    other_bounds: dict[str, float]
    """Bounds on further attacks, which the paper leaves out of epsilon."""
    link_key_bits: dict[str, float]
    """The key that one signature takes from each kind of link, both directions together."""
    batched: Batched | None
    """Only the node's repaired policies have it."""
    warnings: list[str]
    """What a reader must know before relying on `epsilon` or `key_bits`."""


def plan(
    protocol: str,
    doc_bits: float,
    receivers: int | None = None,
    *,
    epsilon: float = 1e-10,
    real: bool = False,
) -> Plan:
    """The parameters that spend the least key at a receiver within the error bound `epsilon`.

    There are 4 receivers unless given, or 2 for a protocol that allows no more. `real` allows
    fractions of a bit, as the paper's figures do.
    """
    if receivers is not None:
        receivers = count("receivers", receivers)
    found = json.loads(
        _native.plan(protocol, count("doc_bits", doc_bits), receivers, epsilon, real)
    )
    if found["batched"]:
        found["batched"] = Batched(**found["batched"])
    return Plan(**found)

"""A network inside the process."""

from __future__ import annotations

import weakref
from typing import Literal

from . import _native
from ._client import Client
from ._errors import count


class LocalNetwork:
    """Real nodes called `p0`, `p1` and so on, for trials, tests and teaching.

    **Its key is simulated, and it gives no security**: one process makes and holds every member's
    key. Its signatures mean nothing to any other network, nor once it has stopped.

    It is ready to sign when it has been made. It stops and removes its files when its `with` block
    ends, at `close`, once nothing refers to it or its clients, or when Python exits.
    """

    def __init__(
        self,
        members: int = 4,
        *,
        policy: Literal["sealed", "threshold", "paper"] = "sealed",
        allow_forgeable: bool = False,
    ) -> None:
        """Starts 3 to 256 members. The forgeable policy `paper` takes `allow_forgeable`."""
        members = count("members", members)
        self._native = _native.LocalNetwork.start(members, policy, allow_forgeable)
        self._stop = weakref.finalize(self, self._native.stop)

    @property
    def members(self) -> tuple[str, ...]:
        """The members' names, in order."""
        return tuple(self._native.members)

    def client(self, member: str) -> Client:
        """The client of a member, which has every right."""
        return Client._around(self._native.client(member), owner=self)

    def close(self) -> None:
        """Stops the nodes and removes their files."""
        self._stop()

    def __enter__(self) -> LocalNetwork:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<ers.LocalNetwork of {len(self.members)} members, with simulated key>"

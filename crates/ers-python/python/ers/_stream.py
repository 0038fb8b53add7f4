"""The stream of verdicts."""

from __future__ import annotations

import json

from . import _native
from ._records import Entry, read_entry


class VerdictStream:
    """A node's verdicts as it gives them, from `Client.verdicts`.

    Iterating waits for each next one, until the stream is closed. If the node stops, that raises
    `Error`: follow again after the last entry's `sequence`.
    """

    def __init__(self, native: _native.Verdicts, owner: object) -> None:
        self._native, self._owner, self._closed = native, owner, False

    def next(self, timeout: float | None = None) -> Entry:
        """The next verdict. After `timeout` seconds it raises `TimeoutError`, and loses none."""
        if (entry := self._native.read(timeout)) is not None:
            return read_entry(json.loads(entry))
        if self._closed:
            raise ValueError("the stream of verdicts is closed")
        raise TimeoutError(f"no verdict came within {timeout} seconds")

    def close(self) -> None:
        """Ends the stream, also for another thread that iterates over it."""
        self._closed = True
        self._native.close()

    def __iter__(self) -> VerdictStream:
        return self

    def __next__(self) -> Entry:
        if (entry := self._native.read(None)) is None:
            raise StopIteration
        return read_entry(json.loads(entry))

    def __enter__(self) -> VerdictStream:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

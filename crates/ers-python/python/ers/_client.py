"""A node's client."""

from __future__ import annotations

import errno
import json
import os
import secrets
from collections.abc import Iterator
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from . import _native
from ._documents import Documents, uploads
from ._errors import Error, count
from ._records import Entry, Outcome, Signed, Verdict, read_entry, read_outcome, read_signed
from ._stream import VerdictStream


class Client:
    """Calls one node. Any number of threads may share it.

    While a call waits, other threads run and Ctrl-C interrupts it. Timeouts are in seconds.
    """

    _owner: object = None

    def __init__(
        self,
        url: str,
        token: str,
        *,
        pin: str | None = None,
        ca: str | PathLike[str] | None = None,
    ) -> None:
        """A client for the node at `url`. It connects at the first call.

        `https://` takes either `pin`, the SHA-256 of the node's certificate, or `ca`, a PEM file
        with the authority that issued it. `http://` is only for a node on this machine.
        """
        self._native = _native.Client.for_url(url, token, pin, ca)

    @classmethod
    def from_config(cls, path: str | PathLike[str], token: str | None = None) -> Client:
        """A client for the node with this `node.toml`. Without `token` it reads the node's own."""
        return cls._around(_native.Client.for_config(path, token))

    @classmethod
    def _around(cls, native: _native.Client, owner: object = None) -> Client:
        """The client keeps `owner` alive."""
        client = cls.__new__(cls)
        client._native, client._owner = native, owner
        return client

    @property
    def url(self) -> str:
        """The address of the node's API."""
        return self._native.url()

    def status(self) -> dict[str, Any]:
        """The node's state, as `GET /v1/status` gives it."""
        return dict(json.loads(self._native.status()))

    def sign(
        self,
        documents: Documents,
        *,
        to: str | None = None,
        send: bool = False,
        comment: str = "",
        idempotency_key: str | None = None,
        timeout: float = 30,
    ) -> Signed:
        """Signs documents under one signature, which the member `to` will present.

        With `send`, the node hands them over and waits for the verdict, and picks a presenter if
        none is named. A call that was interrupted may have signed: a retry with the same
        `idempotency_key` gets that signature and not a second one.
        """
        answer = self._native.sign(
            uploads(documents),
            {
                "to": to,
                "send": send,
                "comment": comment,
                "idempotency_key": idempotency_key,
                "timeout": timeout,
            },
        )
        return read_signed(json.loads(answer))

    def verify(
        self,
        signature: str | bytes,
        documents: Documents,
        *,
        signer: str,
        all: bool = False,
        exact: bool = False,
        timeout: float = 30,
    ) -> Outcome:
        """Whether `signer` signed these documents. `signature` is the text of a signature file.

        At the presenter, the first call needs every document and starts the joint verification.
        After that any of them will do, unless `all` is set. With `exact`, they must all be given
        under their signed names, as for a tree.
        """
        if isinstance(signature, str):
            signature = signature.encode(errors="replace")
        answer = self._native.verify(
            signature,
            uploads(documents),
            {"signer": signer, "all": all, "exact": exact, "timeout": timeout},
        )
        return read_outcome(json.loads(answer))

    def verdict(self, slot: str, *, timeout: float = 30) -> Outcome:
        """Waits for the verdict on a signature. It says nothing about any copy of a document."""
        return read_outcome(json.loads(self._native.verdict(slot, timeout)))

    def verdicts(self, *, after: int | None = None) -> VerdictStream:
        """Follows the verdicts after a sequence number, or else those from now on."""
        after = None if after is None else count("after", after)
        return VerdictStream(self._native.verdicts(after), owner=self)

    def entry(self, slot: str) -> Entry:
        """The ledger's entry for a signature."""
        return read_entry(json.loads(self._native.entry(slot)))

    def ledger(
        self,
        *,
        after: int | None = None,
        signer: str | None = None,
        presenter: str | None = None,
        verdict: Verdict | str | None = None,
        text: str | None = None,
        since: datetime | None = None,
    ) -> Iterator[Entry]:
        """The entries that match, newest first, or else in order from `after` a sequence number.

        `text` is sought in the documents' names and the comment.
        """
        query: dict[str, object] = {
            "after": None if after is None else count("after", after),
            "signer": signer,
            "presenter": presenter,
            "verdict": verdict,
            "text": text,
            "since": None if since is None else max(0, int(since.timestamp())),
        }
        # The first page is fetched at once, so that a bad search fails where it is written.
        return self._entries(query, json.loads(self._native.ledger(json.dumps(query))))

    def _entries(self, query: dict[str, object], page: dict[str, Any]) -> Iterator[Entry]:
        cursor = "before" if query["after"] is None else "after"
        yield from map(read_entry, page["entries"])
        while page["next"] is not None:
            page = json.loads(self._native.ledger(json.dumps({**query, cursor: page["next"]})))
            yield from map(read_entry, page["entries"])

    def get(
        self, slot: str, document: int | str | None = None, *, any_verdict: bool = False
    ) -> bytes:
        """A signed document, by its index or name if there are several.

        It raises `Error` unless the verdict is `valid` or `any_verdict` is set.
        """
        return b"".join(self._pieces(slot, document, any_verdict))

    def save(
        self,
        slot: str,
        path: str | PathLike[str],
        document: int | str | None = None,
        *,
        any_verdict: bool = False,
    ) -> None:
        """The same into a new file, in little memory. The file appears whole or not at all."""
        target = Path(path)
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target))
        pieces = self._pieces(slot, document, any_verdict)
        partial = target.with_name(f".ers-{secrets.token_hex(8)}")
        with partial.open("xb") as file:
            try:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
                # Unlike a rename, a link never replaces a file that has appeared meanwhile.
                os.link(partial, target)
            finally:
                partial.unlink()

    def _pieces(self, slot: str, document: int | str | None, any_verdict: bool) -> Iterator[bytes]:
        entry = self.entry(slot)
        if not (entry or any_verdict):
            message = f"the verdict is {entry.verdict}, so nothing vouches for the document"
            raise Error("bad_request", message, "any_verdict=True fetches it all the same")
        return iter(self._native.document(slot, _index(entry, document)).read, None)

    def __repr__(self) -> str:
        return f"<ers.Client for {self.url}>"


def _index(entry: Entry, document: int | str | None) -> int:
    if not (document is None or isinstance(document, str)):
        return count("document", document)
    found = [i for i, each in enumerate(entry.info.documents) if document in (None, each.name)]
    hint = "give a name or an index from the entry's `info.documents`"
    if not found:
        raise Error("not_found", f"no signed document is called {document!r}", hint)
    if len(found) > 1:
        raise Error("bad_request", f"{len(found)} of the signed documents could be meant", hint)
    return found[0]

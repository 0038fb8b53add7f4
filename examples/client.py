#!/usr/bin/env python3
"""Signs a file at p0, presents it at p1 and follows p2's verdicts. Needs Python 3.11 and nothing else.

    ers init net && ers up net &
    examples/client.py net README.md
"""

import json
import os
import secrets
import sys
import tomllib
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path


class NodeError(Exception):
    """The API's one error shape."""

    def __init__(self, error):
        super().__init__(f"{error['message']}\nhint: {error['hint']}")
        self.code = error["code"]


def pieces(path):
    """A file's bytes, a piece at a time. If it changes, the upload breaks off and signs nothing."""
    with open(path, "rb") as file:
        before = os.fstat(file.fileno())
        while piece := file.read(1 << 20):
            yield piece
        after = os.fstat(file.fileno())
    if (before.st_size, before.st_ctime_ns) != (after.st_size, after.st_ctime_ns):
        raise RuntimeError(f"{path} changed while it was read")


class Node:
    """A node on this machine, found through its configuration."""

    def __init__(self, config):
        api = tomllib.loads(config.read_text())["api"]
        self.url = f"http://{api['listen']}"
        self.token = (config.parent / api["token_file"]).read_text().strip()
        # The token must not go to a proxy that the environment names.
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def call(self, route, query=(), body=None, headers=()):
        """The open answer. A request with a body is a POST."""
        url = f"{self.url}{route}?{urllib.parse.urlencode(query)}"
        headers = {"Authorization": f"Bearer {self.token}", **dict(headers)}
        try:
            return self.opener.open(urllib.request.Request(url, body, headers))
        except urllib.error.HTTPError as answer:
            raise NodeError(json.load(answer)["error"]) from None

    def sign(self, path, to, idempotency_key, **options):
        """Signs a file. Calling again with the same key gives the same signature."""
        query = {"to": to, "name": os.fsencode(path.name), **options}
        headers = {"Content-Type": "application/octet-stream", "Idempotency-Key": idempotency_key}
        return json.load(self.call("/v1/sign", query, pieces(path), headers))

    def verify(self, path, signature, signer):
        """Verifies a file. On the presenter, the first call starts the joint verification."""
        boundary = secrets.token_hex(24)

        def form():
            parts = {"signature": [signature.encode()], "name": [os.fsencode(path.name)], "document": pieces(path)}
            for name, content in parts.items():
                yield f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n'.encode()
                yield from content
                yield b"\r\n"
            yield f"--{boundary}--\r\n".encode()

        headers = {"Content-Type": f"multipart/form-data; boundary={boundary}"}
        return json.load(self.call("/v1/verify", {"signer": signer}, form(), headers))

    def verdicts(self, after):
        """Each ledger entry that is decided after a sequence number, without end."""
        with self.call("/v1/verdicts", {"after": after}) as stream:
            for line in stream:
                if line.startswith(b"data:"):
                    yield json.loads(line.removeprefix(b"data:"))


def main(network, path):
    signer, presenter, receiver = (Node(network / name / "node.toml") for name in ["p0", "p1", "p2"])
    seen = json.load(receiver.call("/v1/status"))["ledger_sequence"]

    signed = signer.sign(path, "p1", secrets.token_hex(16), comment="from Python")
    slot = signed["info"]["slot"]
    print(f"p0 signed with the slot {slot}")

    outcome = presenter.verify(path, signed["signature"], "p0")
    print(f"p1 presented it: {outcome['verdict']}")
    if outcome["verdict"] != "valid":
        sys.exit(outcome["detail"])

    entry = next(entry for entry in receiver.verdicts(seen) if entry["info"]["slot"] == slot)
    # A comment is another party's text, so it is escaped before a terminal gets it.
    print(f"p2 found it {entry['verdict']}, with the comment {entry['info']['comment']!a}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: client.py NETWORK-DIRECTORY FILE")
    try:
        main(Path(sys.argv[1]), Path(sys.argv[2]))
    except (NodeError, OSError) as error:
        sys.exit(f"error: {error}")

"""Runs `ers kms` on a free port and exercises it with etsi-qkd-014-client."""

import base64
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

from etsi_qkd_014_client import QKD014Client


def check(holds, what):
    if not holds:
        sys.exit(f"FAILED: {what}")
    print(f"ok: {what}")


def keys(reply):
    code, container = reply
    if code != 200:
        sys.exit(f"FAILED: HTTP {code}: {container.message!r}")
    return {key.key_id: base64.b64decode(key.key, validate=True) for key in container.keys}


def exercise(p0, p1, p2):
    code, status = p0.get_status("p1")
    check(
        code == 200 and (status.master_sae_id, status.slave_sae_id) == ("p0", "p1"),
        "the status names both SAEs",
    )

    one = keys(p0.get_key("p1"))
    check([len(key) * 8 for key in one.values()] == [status.key_size], "GET gives one default key")
    check(all(uuid.UUID(name).version == 4 for name in one), "key IDs are random UUIDs")
    check(p2.get_key_with_key_IDs("p0", list(one))[0] == 401, "another SAE gets 401")
    check(keys(p1.get_key_with_key_IDs("p0", list(one))) == one, "the slave gets the same key")
    check(p1.get_key_with_key_IDs("p0", list(one))[0] == 400, "a key is delivered once")

    many = keys(p0.get_key("p1", number=10, size=1024, additional_slave_sae_ids=["p2"]))
    check(
        [len(key) for key in set(many.values())] == [128] * 10,
        "POST gives ten different keys of 1024 bits",
    )
    check(
        all(keys(slave.get_key_with_key_IDs("p0", list(many))) == many for slave in (p1, p2)),
        "both named slaves get them",
    )

    extension = [{"route_type": "direct"}]
    check(p0.get_key("p1", extension_optional=extension)[0] == 200, "an optional extension passes")
    for what, (code, error) in {
        "a mandatory extension": p0.get_key("p1", extension_mandatory=extension),
        "a size that is no multiple of 8": p0.get_key("p1", size=100),
        "too many keys": p0.get_key("p1", number=status.max_key_per_request + 1),
        "an unknown SAE": p0.get_status("nobody"),
    }.items():
        check(code == 400 and error.message, f"{what} gets 400 with a message")


def wait_until_listening(server, port):
    deadline = time.monotonic() + 30
    while server.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    sys.exit("FAILED: ers kms did not start")


def main(ers):
    os.environ["no_proxy"] = "127.0.0.1"
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address = f"127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as scratch:
        network = Path(scratch, "network")
        subprocess.run([ers, "init", network], check=True, stdout=subprocess.DEVNULL)
        config = network / "kms.toml"
        config.write_text(re.sub(r"(?m)^listen = .*$", f'listen = "{address}"', config.read_text()))
        server = subprocess.Popen([ers, "kms", "--config", config])
        try:
            wait_until_listening(server, port)
            files = ("kms-client.pem", "kms-client.key", "kms-ca.pem")
            exercise(
                *(
                    QKD014Client(address, *(str(network / member / name) for name in files))
                    for member in ("p0", "p1", "p2")
                )
            )
        finally:
            server.terminate()
            server.wait()


if __name__ == "__main__":
    main(os.path.abspath(sys.argv[1]))

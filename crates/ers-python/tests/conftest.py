"""The tests run on the installed wheel. `ERS` names the program that runs a node of its own."""

import hashlib
import os
import socket
import ssl
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

import ers


@pytest.fixture(scope="session")
def network() -> Iterator[ers.LocalNetwork]:
    with ers.LocalNetwork(3) as running:
        yield running


@pytest.fixture(scope="session")
def p0(network: ers.LocalNetwork) -> ers.Client:
    return network.client("p0")


@pytest.fixture(scope="session")
def p1(network: ers.LocalNetwork) -> ers.Client:
    return network.client("p1")


@pytest.fixture(scope="session")
def p2(network: ers.LocalNetwork) -> ers.Client:
    return network.client("p2")


@pytest.fixture(scope="session")
def docs() -> Path:
    return Path(__file__).parents[3] / "docs"


@dataclass
class Site:
    home: Path
    url: str
    token: str
    pin: str


def claim_ports(count: int) -> tuple[int, list[socket.socket]]:
    """Free ports in a row. Holding them for UDP keeps every other test network off them."""
    for base in range(24_000, 32_000, count):
        claims = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(count)]
        try:
            for port, claim in enumerate(claims, base):
                claim.bind(("127.0.0.1", port))
                socket.create_server(("127.0.0.1", port)).close()
            return base, claims
        except OSError:
            for claim in claims:
                claim.close()
    raise AssertionError("no free ports")


@pytest.fixture(scope="session")
def site(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Site]:
    """A node in another process, without peers, whose API has a certificate from an authority."""
    program, net = os.environ["ERS"], tmp_path_factory.mktemp("net")
    base, claims = claim_ports(7)
    subprocess.run([program, "init", net, "--receivers=2", f"--base-port={base}"], check=True)
    config = net / "p0/node.toml"
    tls = '[api]\ncertificate = "../kms/server.pem"\nprivate_key = "../kms/server.key"'
    config.write_text(config.read_text().replace("[api]", tls))
    certificate = ssl.PEM_cert_to_DER_cert((net / "kms/server.pem").read_text())
    command = [program, "node", "--config", str(config)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as node:
        try:
            assert node.stderr and any("started" in line for line in node.stderr)
            token, pin = (net / "p0/api.token").read_text(), hashlib.sha256(certificate).hexdigest()
            yield Site(net / "p0", f"https://localhost:{base + 2}", token, pin)
        finally:
            node.kill()
    for claim in claims:
        claim.close()

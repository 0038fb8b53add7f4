"""Runs `ers doctor` against `openssl s_server`, and signs through stunnel with pre-shared keys."""

import contextlib
import json
import re
import secrets
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

ERS = Path(sys.argv[1]).resolve()
FIXTURES = Path(__file__).resolve().parent.parent / "crates/ers-keys/tests/fixtures/openssl"
MEMBERS = ["p0", "p1", "p2"]
KEY = secrets.token_hex(32)


def free_ports(count):
    """The first of so many free loopback ports in a row, below those that tests claim."""
    for base in range(21000, 23000, count):
        with contextlib.suppress(OSError), contextlib.ExitStack() as held:
            for port in range(base, base + count):
                held.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return base
    raise OSError("no free ports")


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def ers(member, *arguments, check=True):
    command = [ERS, "--config", f"net/{member}/node.toml", *arguments]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ran.returncode == 0 or not check, ran
    return ran.stdout


def set_keys(member, port, settings):
    path = Path(f"net/{member}/node.toml")
    tables = re.split(r"(?m)^(?=\[)", path.read_text())
    kept = "".join(table for table in tables if not table.startswith("[keys"))
    settings = {"kind": "skip", "endpoint": f"https://127.0.0.1:{port}", **settings}
    lines = "".join(f"{key} = {json.dumps(str(value))}\n" for key, value in settings.items())
    path.write_text(f"{kept}[keys]\n{lines}")


def pin(name):
    command = ["openssl", "x509", "-in", FIXTURES / name, "-noout", "-fingerprint", "-sha256"]
    return subprocess.check_output(command, text=True).strip()


def doctor_against(server, settings):
    """What the doctor says of a key source that `s_server` plays with these options.

    A word that starts with @ names a fixture.
    """
    command = ["openssl", "s_server", "-accept", "127.0.0.1:0", "-WWW"]
    command += [FIXTURES / word[1:] if word[0] == "@" else word for word in server.split()]
    with running(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        listening = next((line for line in process.stdout if line.startswith("ACCEPT")), None)
        assert listening, f"s_server does not start with {server}"
        set_keys("p2", listening.strip().rsplit(":", 1)[1], settings)
        checks = json.loads(ers("p2", "doctor", "--json", check=False))["checks"]
    found = next(check for check in checks if check["check"].startswith("key "))
    return f"{found['result']}: {found['detail']}; {found.get('remedy')}"


def cases():
    psk = {"psk_identity": "site", "psk_file": "site.psk"}
    keyed = f"-psk_identity site -psk {KEY}"
    bare, wrong = f"-nocert {keyed}", f"-nocert -psk_identity site -psk {KEY[::-1]}"
    site = {"certificate": FIXTURES / "v1.pem", "private_key": FIXTURES / "site.key"}
    by_ca = {**site, "ca": FIXTURES / "ca.pem"}

    def by_pin(name: str) -> dict[str, Path | str]:
        return {**site, "server_pin": pin(name)}

    v1, v3 = "-cert @v1.pem -key @site.key", "-cert @v3.pem -key @site.key"
    strict = "-Verify 2 -verify_return_error -CAfile"
    sha384 = "-ciphersuites TLS_AES_256_GCM_SHA384"
    yield f"{bare} -tls1_3", psk, "ok:"
    yield f"{v3} {keyed} -tls1_3", psk, "ok:"
    for cipher in ["DHE-PSK-AES256-CBC-SHA384", "DHE-PSK-AES256-CBC-SHA", "ECDHE-PSK-CHACHA20-POLY1305",
                   "DHE-PSK-AES128-GCM-SHA256", "PSK-AES256-GCM-SHA384", "PSK-AES128-CBC-SHA256"]:
        yield f"{bare} -tls1_2 -cipher {cipher}", psk, "ok:"
    yield f"{bare} {sha384}", psk, "ok:"
    yield f"{bare} {sha384} -tls1_3", psk, "TLS 1.3 with SHA-256"
    yield f"{bare} -tls1_2 -cipher PSK-NULL-SHA256:@SECLEVEL=0", psk, "refuses TLS"
    yield bare, by_ca, "set `psk_identity` and `psk_file`"
    yield v3, psk, "showed a certificate"
    for version in ["-tls1_2", "-tls1_3"]:
        yield f"{wrong} {version}", psk, "check `psk_identity` and `psk_file`"
        yield f"{v1} {version} {strict} @ca.pem", by_pin("v1.pem"), "ok:"
        yield f"{v3} {version} {strict} @ca.pem", by_ca, "ok:"
        yield f"{v1} {version}", by_ca, "X.509 version 1"
        yield f"{v3} {version} {strict} @p256.pem", by_ca, "client certificate"
        for name in ["ecparam", "p384", "ed25519"]:
            yield f"-cert @{name}.pem -key @{name}.key {version}", by_pin(f"{name}.pem"), "ok:"
        for name in ["p521", "ed448", "rsa-pss"]:
            yield f"-cert @{name}.pem -key @{name}.key {version}", by_pin(f"{name}.pem"), "P-384 or Ed25519"
    yield f"{v3} -tls1_2 -cipher AES256-SHA256", by_ca, "ECDHE with AES-GCM"


def sign_through_stunnel(kms_port, first_port):
    """Each site has an stunnel that takes its pre-shared key, in front of the simulator."""
    config = "foreground = yes\npid =\n"
    for port, member in enumerate(MEMBERS, first_port):
        home, inner = Path("net", member).resolve(), port + len(MEMBERS)
        # Stunnel takes a key that is not hexadecimal as it stands.
        key = "a phrase, not hexadecimal digits" if member == "p0" else secrets.token_hex(32)
        (home / "stunnel.psk").touch(0o600)
        (home / "stunnel.psk").write_text(f"other:{KEY}\n{member}:{key}\n")
        config += f"""
            [{member}]
            accept = 127.0.0.1:{port}
            connect = 127.0.0.1:{inner}
            ciphers = PSK
            PSKsecrets = {home}/stunnel.psk
            [{member}-onward]
            client = yes
            accept = 127.0.0.1:{inner}
            connect = 127.0.0.1:{kms_port}
            cert = {home}/kms-client.pem
            key = {home}/kms-client.key
        """
        set_keys(member, port, {"psk_identity": member, "psk_file": "stunnel.psk"})
    Path("stunnel.conf").write_text(config)
    Path("document").write_text("signed through stunnel")
    daemons = [["stunnel", "stunnel.conf"], [ERS, "--config", "net/kms.toml", "kms"]]
    daemons += [[ERS, "--config", f"net/{member}/node.toml", "node"] for member in MEMBERS]
    with contextlib.ExitStack() as stack:
        for command in daemons:
            stack.enter_context(running(command, stderr=subprocess.DEVNULL))
        for member in MEMBERS:
            ers(member, "status", "--wait", "60")
        ers("p0", "sign", "document", "--to", "p1", "--send")
        ers("p2", "verify", "document", "--signer", "p0")


def main():
    base = free_ports(7 + 2 * len(MEMBERS))
    subprocess.run([ERS, "-q", "init", "net", "--receivers", "2", "--base-port", str(base)], check=True)
    Path("capabilities").write_text('{"key": true, "localSystemID": "p2", "remoteSystemID": ["p[01]"]}')
    Path("net/p2/site.psk").write_text(KEY + "\n")
    built_in = subprocess.check_output(["openssl", "ciphers", "PSK"], text=True)
    passed = failed = skipped = 0
    for server, settings, expected in cases():
        if " DHE-PSK" in server and ":DHE-PSK" not in built_in:
            print(f"skipped, as this OpenSSL lacks it: {server.split()[-1]}")
            skipped += 1
            continue
        said = doctor_against(server, settings)
        if expected in said and said.startswith("ok:") == (expected == "ok:"):
            passed += 1
        else:
            failed += 1
            print(f"s_server {server}\n  expected {expected!r}\n  got {said}")
    sign_through_stunnel(base, base + 7)
    print(f"openssl: {passed + 1} passed, {failed} failed, {skipped} skipped")
    return failed


with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
    sys.exit(main())

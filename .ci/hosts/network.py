"""A throw-away network of real nodes, for tests that .ci/check-hosts runs."""

import json
import os
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

ERS = os.environ["ERS"]
MEMBERS = ["p0", "p1", "p2"]
PATIENCE = 120


def eventually(what, check):
    """Polls until `check` gives something true, and returns that."""
    deadline = time.monotonic() + PATIENCE
    while not (value := check()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting until {what}")
        time.sleep(0.05)
    return value


class NetworkTest(unittest.TestCase):
    """Each test gets a network in `self.dir / "net"`, which has not been started."""

    members = MEMBERS
    init_options = ()

    def setUp(self):
        directory = tempfile.TemporaryDirectory(prefix="ers-hosts-")
        self.addCleanup(directory.cleanup)
        self.addCleanup(self.stop_all)
        self.dir = Path(directory.name).resolve()
        self.running = []
        self.ers("p0", "init", "net", "--receivers", str(len(self.members) - 1), *self.init_options)

    def command(self, member, *words):
        return [ERS, "--json", "--config", self.dir / "net" / member / "node.toml", *words]

    def attempt(self, command):
        return subprocess.run(
            command,
            cwd=self.dir,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=2 * PATIENCE,
            check=False,
        )

    def ers(self, member, *words, under=()):
        """Runs a command that must succeed, and gives its JSON."""
        ran = self.attempt([*under, *self.command(member, *words)])
        self.assertEqual(ran.returncode, 0, ran.stdout + ran.stderr)
        return json.loads(ran.stdout)

    def spawn(self, command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.running.append(subprocess.Popen(command, cwd=self.dir, stdin=subprocess.PIPE, **quiet))

    def start_all(self, under=lambda member: ()):
        """`under` gives the words that go before a member's command."""
        self.spawn([ERS, "kms", "--config", "net/kms.toml", "--supervised"])
        self.nodes = {}
        for member in self.members:
            self.start(member, under(member))
        self.await_links()

    def start(self, member, under=()):
        self.spawn([*under, *self.command(member, "node", "--supervised")])
        self.nodes[member] = self.running[-1]

    def await_links(self):
        for member in self.members:
            self.ers(member, "status", "--wait", str(PATIENCE))

    def restart(self, member, under=()):
        """A supervised node stops when its input closes, whatever it runs under."""
        self.nodes[member].stdin.close()
        self.nodes[member].wait(PATIENCE)
        self.start(member, under)
        self.await_links()

    def stop_all(self):
        while self.running:
            with self.running.pop() as process:
                process.terminate()

    def sign(self, name, *options):
        """Has p0 sign a file that holds its own name."""
        (self.dir / name).write_text(name)
        return self.ers("p0", "sign", name, "--to", "p1", "--force", *options)

    def edit(self, name, old, new):
        path = self.dir / name
        self.assertIn(old, path.read_text())
        path.write_text(path.read_text().replace(old, new))

"""A command that is killed before any one of its changes to the disk leaves a store that is whole."""

import collections
import contextlib
import re
import shutil
import sqlite3
import subprocess

from network import NetworkTest

STEPS = "/^(mkdir|rename|unlink|rmdir|fsync|fdatasync|ftruncate|copy_file_range)"
EVERY_WRITE = STEPS + ",pwrite64,pwritev"


class Kills(NetworkTest):
    def setUp(self):
        super().setUp()
        self.home = self.dir / "net/p0"
        self.data = self.home / "data"

    def use_the_network(self):
        """Leaves p0 stopped, with a slot of p1's in its backup, and two signatures after that."""
        self.start_all()
        self.sign("old", "--send")
        self.ers("p1", "sign", "old", "--to", "p0", "-o", "unpresented.ers")
        self.ers("p0", "backup", "saved")
        self.sign("keyed", "--send", "--idempotency-key", "keyed")
        self.sign("plain", "--send")
        self.stop_all()
        shutil.move(self.data, self.dir / "before")

    def put_back(self):
        shutil.copytree(self.dir / "before", self.data, dirs_exist_ok=True)

    def clear(self):
        for aside in self.home.glob("data.*"):
            shutil.rmtree(aside)
        # This empties a mount point too, and then fails to remove it.
        shutil.rmtree(self.data, ignore_errors=True)

    def killed_at_each_step(self, steps, prepare, *words):
        """Yields once for each system call in `steps`, after killing the command just before it."""
        strace = ["strace", "-fqq", "-o", self.dir / "trace", "-e", steps]
        self.clear()
        prepare()
        self.ers("p0", *words, under=strace)
        calls = re.findall(r"^(\d+) +(\w+)\(", (self.dir / "trace").read_text(), re.MULTILINE)
        # strace counts each thread's calls by themselves.
        points = {(call, n + 1) for (_, call), count in collections.Counter(calls).items() for n in range(count)}
        for call, number in sorted(points):
            self.clear()
            prepare()
            inject = ["-e", f"inject={call}:signal=KILL:when={number}"]
            ran = self.attempt([*strace, *inject, *self.command("p0", *words)])
            self.assertEqual(ran.returncode, -9, f"{call} {number}: {ran.stderr}")
            yield f"{call} {number}"
        print(f"{len(points)} kills ... ", end="", flush=True)

    def start_once(self):
        return self.attempt(self.command("p0", "node", "--supervised"))

    def rows(self, *tables):
        with contextlib.closing(sqlite3.connect(self.data / "store.sqlite")) as store:
            return [store.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in tables]

    def state(self):
        """Starts the node, and says which store it has."""
        started = self.start_once()
        if "was cut short" in started.stdout:
            return "refused"
        self.assertEqual(started.returncode, 0, started.stderr)
        entries, slots, void = self.rows("ledger", "slots", "void")
        if entries == 0:
            return "empty"
        packs = b"".join(pack.read_bytes() for pack in self.data.glob("documents/*"))
        self.assertEqual(sum(name in packs for name in (b"old", b"keyed", b"plain")), entries)
        self.assertNotEqual(slots > 0, void > 0)
        return "old" if entries == 3 and slots else f"{entries} entries, {slots} slots"

    def check_restore(self, steps):
        seen = set()
        for step in self.killed_at_each_step(steps, self.put_back, "restore", "saved"):
            seen.add(state := self.state())
            self.assertIn(state, ["old", "2 entries, 0 slots"], step)
            displaced = list(self.home.glob("**/*before-restore-1/documents/1.pack"))
            self.assertEqual(len(displaced), state != "old", step)
        self.assertEqual(len(seen), 2)

    def test_restore(self):
        self.use_the_network()
        self.check_restore(EVERY_WRITE)

    def test_restore_onto_a_mount_point(self):
        self.use_the_network()
        self.data.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "mode=700", "volume", self.data], check=True)
        self.addCleanup(subprocess.run, ["umount", self.data], check=True)
        self.check_restore(STEPS)

    def test_restore_onto_an_empty_disk(self):
        self.use_the_network()
        seen = set()
        for step in self.killed_at_each_step(STEPS, lambda: None, "restore", "saved"):
            begun = any(path.name != "lock" for path in self.data.glob("*"))
            seen.add(state := self.state())
            self.assertIn(state, ["refused", "1 entries, 0 slots"] if begun else ["empty"], step)
            if state == "refused":
                self.ers("p0", "restore", "saved")
                self.assertEqual(self.state(), "1 entries, 0 slots", step)
        self.assertEqual(len(seen), 3)

    def test_roster_adopt(self):
        self.use_the_network()
        self.edit("net/roster.toml", "2592000", "2592001")
        seen = set()
        for step in self.killed_at_each_step(EVERY_WRITE, self.put_back, "roster", "adopt"):
            seen.add(unchanged := "ers roster adopt" in self.start_once().stdout)
            if unchanged:
                self.assertEqual(self.rows("ledger", "void"), [3, 0], step)
                self.ers("p0", "roster", "adopt")
            self.assertEqual(self.state(), "3 entries, 0 slots", step)
        self.assertEqual(len(seen), 2)

    def test_the_first_start(self):
        def forget_the_token():
            (self.home / "api.token").unlink(missing_ok=True)

        for step in self.killed_at_each_step(EVERY_WRITE, forget_the_token, "node", "--supervised"):
            self.assertEqual(self.state(), "empty", step)

"""A node that is killed before any one write or sync of a prune loses no document that stays."""

import itertools
import shutil
from pathlib import Path

from network import PATIENCE, NetworkTest, eventually

STEPS = ("write", "pwrite64", "fsync", "fdatasync", "ftruncate", "unlink")


class Pruning(NetworkTest):
    def start_alone(self):
        self.start("p2")
        eventually("p2 answers", lambda: self.attempt(self.command("p2", "status")).returncode != 2)

    def kill_before(self, call, number):
        """Has the thread that owns the store killed just before that call."""
        threads = Path(f"/proc/{self.nodes['p2'].pid}/task").iterdir()
        [engine] = [thread for thread in threads if (thread / "comm").read_text() == "engine\n"]
        inject = ["-e", call, "-e", f"inject={call}:signal=KILL:when={number}"]
        self.spawn(["strace", "-qq", "-o", "/dev/null", *inject, "-p", engine.name])
        eventually("strace has attached", lambda: "TracerPid:\t0\n" not in (engine / "status").read_text())

    def test_a_kill_at_any_step_loses_no_survivor_and_the_next_prune_ends_the_work(self):
        self.start_all()
        names = ["kept-before", "dropped", "kept-behind"]
        for name in names:
            (self.dir / name).write_text(f"<{name}>")
            self.ers("p0", "sign", name, "--to", "p1", "--send", "--timeout", str(PATIENCE))
            self.ers("p2", "verify", name, "--signer", "p0")
        prune = ("prune", "--force", "--slot", self.ers("p2", "inspect", "dropped.ers")["slot"])
        self.stop_all()
        data, kills = self.dir / "net/p2/data", 0
        shutil.move(data, self.dir / "before")

        for call in STEPS:
            for number in itertools.count(1):
                shutil.rmtree(data, ignore_errors=True)
                shutil.copytree(self.dir / "before", data)
                self.start_alone()
                self.kill_before(call, number)
                ended = self.attempt(self.command("p2", *prune)).returncode == 0
                self.stop_all()
                if ended:
                    break
                kills += 1
                self.start_alone()
                self.ers("p2", *prune)
                for name in names[::2]:
                    self.ers("p2", "get", f"{name}.ers", "-o", "copy", "--force")
                    self.assertEqual((self.dir / "copy").read_text(), f"<{name}>", f"{call} {number}")
                packs = b"".join(pack.read_bytes() for pack in data.glob("documents/*"))
                self.assertEqual(packs, b"<kept-before><kept-behind>", f"{call} {number}")
                self.stop_all()
        self.assertGreater(kills, 10)
        print(f"{kills} kills ... ", end="", flush=True)

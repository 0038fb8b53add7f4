"""A node on a file system of 48 MiB, for .ci/check-disks."""

import contextlib
import json
import shutil
import subprocess

from network import PATIENCE, NetworkTest, eventually

MIB = 1 << 20
CAUSE = "they would take the disk below its reserve"


class FullDisk(NetworkTest):
    def setUp(self):
        super().setUp()
        self.data = self.dir / "net/p2/data"
        self.data.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=48m,mode=700", "volume", self.data], check=True)
        self.addCleanup(subprocess.run, ["umount", self.data], check=True)
        self.addCleanup(self.stop_all)
        self.start_all()

    def outcome(self, member, *words):
        return json.loads(self.attempt(self.command(member, *words)).stdout)

    def send(self, name, size):
        """Has p0 sign a file that repeats its own name, and says whether it became valid or waits for room."""
        (self.dir / name).write_bytes((f"<{name}>".encode() * size)[:size])
        self.outcome("p0", "sign", name, "--to", "p1", "--send", "--timeout", "1")

        def settled():
            outcome = self.outcome("p0", "verify", name, "--signer", "p0", "--timeout", "0.2")
            waits = f"wait at p2: {CAUSE}" in (outcome.get("detail") or "")
            return "valid" if outcome.get("verdict") == "valid" else waits and "waits"

        return eventually(f"{name} is valid or waits", settled)

    def assert_valid(self, name):
        for member in self.members:
            outcome = self.ers(member, "verify", name, "--signer", "p0", "--timeout", str(PATIENCE))
            self.assertEqual(outcome["verdict"], "valid")

    def assert_never_stopped(self):
        self.assertIsNone(self.nodes["p2"].poll())
        self.assertEqual([link["epochs"] for link in self.ers("p2", "status")["links"]], [1, 1])

    def holds(self, name):
        return any(f"<{name}>".encode() in path.read_bytes() for path in self.data.rglob("*") if path.is_file())

    def fill_up(self):
        """Takes every free byte, as another program might."""
        with contextlib.suppress(OSError), open(self.data / "other", "ab", buffering=0) as other:
            while other.write(bytes(MIB)):
                pass

    def test_a_signer_fills_it_and_pruning_lets_the_rest_in(self):
        sizes = [900_000, 6 * MIB, 3 * MIB] * 8
        last = next(n for n, size in enumerate(sizes) if self.send(f"doc{n}", size) == "waits")
        self.assertGreater(sum(sizes[:last]), 24 * MIB)
        before = shutil.disk_usage(self.data).free
        self.assertGreater(before, 2 * MIB)
        self.assertIn(CAUSE, self.ers("p2", "status")["notices"][0]["detail"])

        pruned = self.ers("p2", "prune", "--older-than", "0s", "--force")
        self.assertEqual(pruned["bytes"], sum(sizes[:last]))
        self.assert_valid(f"doc{last}")
        self.assertGreater(shutil.disk_usage(self.data).free - before, pruned["bytes"] - sizes[last] - 2 * MIB)
        self.assertFalse(any(self.holds(f"doc{n}") for n in range(last)))
        self.assert_valid("doc0")
        self.assert_never_stopped()

    def test_another_program_fills_it_and_votes_and_pruning_go_on(self):
        for n in range(8):
            self.assertEqual(self.send(f"doc{n}", 900_000), "valid")
        # p2 has signed this one, and records its verdict on a full disk.
        (self.dir / "own").write_text("own")
        self.ers("p2", "sign", "own", "--to", "p1")
        self.fill_up()
        eventually("p2 has noticed", lambda: self.ers("p2", "status")["archive"]["room_bytes"] == 0)
        for member in ["p1", "p2"]:
            self.assertEqual(self.ers(member, "verify", "own", "--signer", "p2")["verdict"], "valid")
        self.assertEqual(self.send("late", 5 * MIB), "waits")
        refused = self.outcome("p2", "sign", "doc0", "--to", "p1", "--send", "-o", "x.ers", "--timeout", "0")
        self.assertEqual(refused["error"]["code"], "disk_full")

        # The survivors of the pack have no room to move.
        slot = self.ers("p2", "inspect", "doc3.ers")["slot"]
        self.assertLess(shutil.disk_usage(self.data).free, 2 * MIB)
        self.assertEqual(self.ers("p2", "prune", "--slot", slot, "--force")["bytes"], 900_000)
        self.assertEqual([self.holds(f"doc{n}") for n in (2, 3, 4)], [True, False, True])
        self.ers("p2", "get", "doc4.ers", "-o", "copy")

        (self.data / "other").unlink()
        self.assert_valid("late")
        self.assert_never_stopped()

    def test_a_flood_of_small_documents_stops_at_the_reserve(self):
        self.spawn(self.command("p0", "bench", "--callers", "200", "--doc-bits", "20kB", "--seconds", str(PATIENCE)))
        flood = self.running[-1]
        eventually("p2 is full", lambda: any(CAUSE in n["detail"] for n in self.ers("p2", "status")["notices"]))
        self.assertGreater(shutil.disk_usage(self.data).free, MIB)
        flood.terminate()
        before = self.ers("p2", "status")["ledger_sequence"]
        self.assertGreater(self.ers("p2", "prune", "--older-than", "0s", "--force")["bytes"], 16 * MIB)
        eventually("p2 goes on", lambda: self.ers("p2", "status")["ledger_sequence"] > before)
        self.assert_never_stopped()

"""What only time or a small disk can show of a node's health."""

import json
import subprocess

from network import PATIENCE, NetworkTest, eventually


class Health(NetworkTest):
    def json_of(self, member, command):
        """The answer of a command that exits 1 while a link is down."""
        return json.loads(self.attempt(self.command(member, command)).stdout)

    def findings(self, member, check):
        return [found for found in self.json_of(member, "doctor")["checks"] if found["check"] == check]

    def stop(self, member):
        self.nodes[member].stdin.close()
        self.nodes[member].wait(PATIENCE)

    def test_a_signature_that_waits_for_long_is_a_warning_after_a_restart_too(self):
        self.start_all()
        self.sign("late", "--timeout", str(PATIENCE))
        self.stop("p2")
        presented = self.attempt(self.command("p1", "verify", "late", "--signer", "p0", "--timeout", "0"))
        self.assertEqual(presented.returncode, 3, presented.stderr)
        eventually("it is stuck", lambda: self.json_of("p1", "status")["stuck_lanes"])
        self.stop("p1")
        self.start("p1", ["faketime", "--exclude-monotonic", "-m", "-f", "+3h"])
        # The doctor locks the store of a node that does not answer, which would keep it from starting.
        eventually("p1 answers", lambda: "member" in self.json_of("p1", "status"))
        late = "a signature from p0 to p1 has been undecided for 3 hours"
        self.assertIn(late, [found["detail"] for found in self.findings("p1", "signatures")])

    def test_a_nearly_full_disk_is_a_warning_stopped_and_running(self):
        data = self.dir / "net/p0/data"
        data.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256m,mode=700", "tmpfs", data], check=True)
        self.addCleanup(subprocess.run, ["umount", "--lazy", data], check=True)
        [found] = self.findings("p0", "disk")
        self.assertEqual((found["result"], found["detail"]), ("ok", "256.0 MiB free of 256.0 MiB"))
        self.start_all()
        subprocess.run(["fallocate", "--length", "235M", data / "ballast"], check=True)
        for stop in [False, True]:
            if stop:
                self.stop_all()
            found = next(found for found in self.findings("p0", "disk") if "has only" in found["detail"])
            self.assertEqual(found["result"], "warning")
            self.assertIn("ers prune", found["remedy"])

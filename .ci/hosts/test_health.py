"""What only time or a small disk can show of a node's health."""

import json
import subprocess

from network import PATIENCE, NetworkTest, eventually


class Health(NetworkTest):
    def findings(self, member, check):
        ran = self.attempt(self.command(member, "doctor"))
        return [found for found in json.loads(ran.stdout)["checks"] if found["check"] == check]

    def test_a_signature_that_waits_for_long_is_a_warning_at_its_signer(self):
        self.start_all()
        self.sign("first", "--send")
        self.nodes["p2"].stdin.close()
        self.nodes["p2"].wait(PATIENCE)
        signing = self.command("p0", "sign", "first", "--to", "p1", "--send", "--force", "--timeout", "1")
        eventually("it has been signed", lambda: self.attempt(signing) and len(self.ers("p0", "log")["entries"]) > 1)
        self.nodes["p0"].stdin.close()
        self.nodes["p0"].wait(PATIENCE)
        self.start("p0", ["faketime", "--exclude-monotonic", "-m", "-f", "+3h"])
        late = "a signature from p0 to p1 has been undecided for 3 hours"
        eventually(late, lambda: late in [found["detail"] for found in self.findings("p0", "signatures")])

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

"""A machine whose own name means 127.0.1.1 to itself, as on Debian."""

import json
import subprocess

from network import MEMBERS, NetworkTest

# The namespace's own addresses, of which each member has one.
ADDRESSES = {member: f"192.0.2.{number}" for number, member in enumerate(MEMBERS, 1)}


class Names(NetworkTest):
    def setUp(self):
        super().setUp()
        for number, (member, address) in enumerate(ADDRESSES.items()):
            subprocess.run(["ip", "address", "replace", f"{address}/32", "dev", "lo"], check=True)
            port = 17401 + 2 * number
            self.edit("net/roster.toml", f"127.0.0.1:{port}", f"host-{member}:{port}")
            known = {**ADDRESSES, member: "127.0.1.1"}
            (self.dir / f"{member}.hosts").write_text("".join(f"{ip} host-{name}\n" for name, ip in known.items()))

    def machine(self, member):
        """The words that run a command with a member's /etc/hosts."""
        return ["unshare", "--mount", "sh", "-c", f'mount --bind {member}.hosts /etc/hosts && exec "$@"', "sh"]

    def finding(self, member):
        ran = self.attempt([*self.machine(member), *self.command(member, "doctor")])
        checks = json.loads(ran.stdout)["checks"]
        return next(check for check in checks if check["check"] == "address")

    def test_peers_reach_it_and_the_doctor_says_how(self):
        self.start_all(self.machine)
        self.assertEqual(self.sign("order", "--send")["verdict"], "valid")
        self.assertIn("127.0.1.1 on this machine, so the node listens on all", self.finding("p2")["detail"])

    def test_the_doctor_warns_of_a_loopback_address_that_was_asked_for(self):
        self.edit("net/p2/node.toml", "version = 1", 'version = 1\nlisten = "host-p2:17405"')
        finding = self.finding("p2")
        self.assertEqual(finding["result"], "warning")
        self.assertIn("127.0.1.1:17405 only", finding["detail"])
        self.assertIn('listen = "0.0.0.0:17405"', finding["remedy"])

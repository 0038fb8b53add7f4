"""What a command has written is on the disk, under its name, before the command says so.

A killed process loses nothing that it wrote, and a power cut does. So these tests follow the
system calls, and keep account of what a power cut could still take.
"""

import os
import re

from network import NetworkTest

CALLS = "%file,write,writev,pwrite64,pwritev,copy_file_range,ftruncate,fsync,fdatasync"
# These hold nothing that must last.
TRANSIENT = re.compile(r"(/lock|-shm|/spool/.*)$")


class Disk:
    """The files and names under a directory that have changed and have not been synced."""

    def __init__(self, root):
        self.root = str(root)
        self.existing = {str(path) for path in root.rglob("*")}
        self.contents, self.names, self.made = set(), set(), set()

    def matters(self, path):
        return path.startswith(self.root + "/") and not TRANSIENT.search(path)

    def name(self, path):
        if self.matters(path):
            self.names.add(path)
            self.made.add(os.path.basename(path))
        self.existing.add(path)

    def forget(self, path):
        for known in self.existing, self.contents, self.names:
            known.discard(path)

    def follow(self, call, arguments):
        handles = re.findall(r"\d+<([^>]*)>", arguments)
        named = re.findall(r'(?:<([^>]*)>, )?"([^"]*)"', arguments)
        paths = [os.path.normpath(os.path.join(base or self.root, path)) for base, path in named]
        if call in ("fsync", "fdatasync"):
            self.contents.discard(handles[0])
            self.names = {name for name in self.names if os.path.dirname(name) != handles[0]}
        elif "write" in call or call in ("ftruncate", "copy_file_range"):
            written = handles[call == "copy_file_range"]
            # A pack is cut only behind its last document, and a start cuts it again.
            if self.matters(written) and not (call == "ftruncate" and written.endswith(".pack")):
                self.contents.add(written)
        elif call.startswith("mkdir") or "O_CREAT" in arguments and paths[0] not in self.existing:
            self.name(paths[0])
        elif call.startswith(("unlink", "rmdir")):
            self.forget(paths[0])
        elif call.startswith(("rename", "link")):
            old, new = paths
            early = {path for path in self.contents | self.names if path.startswith(old + "/")}
            early |= self.contents & {old}
            assert not early, f"{new} got its name before these were synced: {early}"
            self.forget(old)
            self.name(new)


class Syncs(NetworkTest):
    def calls(self, member, *words):
        trace = self.dir / "trace"
        self.ers(member, *words, under=["strace", "-fyzqq", "-s0", "-e", CALLS, "-o", trace])
        return re.findall(r"^\d+ +(\w+)\((.*)\) += ", trace.read_text(), re.MULTILINE)

    def assert_durable(self, made, *words, member="p0"):
        """Runs a command, which must make these names and sync all before it prints."""
        disk = Disk(self.dir)
        for call, arguments in self.calls(member, *words):
            if call == "write" and arguments.startswith("1<"):
                break
            disk.follow(call, arguments)
        else:
            self.fail("the command printed nothing")
        self.assertEqual(disk.contents, set(), "these files are not synced")
        self.assertEqual(disk.names, set(), "these names are not synced")
        self.assertLessEqual(set(made), disk.made)

    def test_identities_and_rosters(self):
        for name in "abc":
            made = [name, "node.key", "node.crt", "node.toml", f"{name}.member.toml"]
            self.assert_durable(made, "identity", f"sites/{name}", "--name", name, "--address", f"{name}:1")
        entries = [f"sites/{name}/{name}.member.toml" for name in "abc"]
        self.assert_durable(["roster.toml"], "roster", "create", "--network", "n", *entries)
        self.assert_durable(["node-2.key"], "identity", "net/p0", "--renew")

    def test_key_files(self):
        self.assert_durable(["a-b.keys", "b-a.keys"], "keygen", "a", "b", "--size", "64KiB")

    def test_a_local_network(self):
        self.assert_durable(["other", "node.key", "kms.toml"], "init", "other", "--receivers", "2")

    def test_the_first_start(self):
        self.edit("net/p0/node.toml", '"data"', '"state/of/p0"')
        self.edit("net/p0/node.toml", '"api.token"', '"../api.token"')
        self.assert_durable(["state", "p0", "store.sqlite", "documents", "api.token"], "node", "--supervised")

    def test_backup_restore_and_adopt(self):
        self.start_all()
        self.sign("old", "--send")
        self.assert_durable(["saved", "1.pack"], "backup", "saved")
        self.sign("new", "--send", "--idempotency-key", "new")
        self.stop_all()
        self.assert_durable(["store.sqlite", "2.pack", "data.before-restore-1"], "restore", "saved")
        self.edit("net/roster.toml", "2592000", "2592001")
        self.assert_durable([], "roster", "adopt")

    def test_adopt_syncs_the_roster_and_then_commits_with_fdatasync(self):
        self.ers("p0", "node", "--supervised")
        self.edit("net/roster.toml", "2592000", "2592001")
        calls = [pair for pair in self.calls("p0", "roster", "adopt") if re.search("write|sync", pair[0])]
        files = ("roster.toml>", "store.sqlite-wal>")
        steps = [(call, file) for call, arguments in calls for file in files if file in arguments]
        writes = [place for place, step in enumerate(steps) if step == ("pwrite64", files[1])]
        self.assertIn(("fsync", files[0]), steps[: writes[0]])
        self.assertEqual(steps[writes[-1] + 1], ("fdatasync", files[1]))

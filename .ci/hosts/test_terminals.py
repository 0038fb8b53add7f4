"""SIGHUP at a node that runs in a terminal, where it also means that the terminal is gone."""

import os
import signal
import subprocess

from network import PATIENCE, NetworkTest, eventually


class Terminals(NetworkTest):
    def test_a_node_reloads_until_its_terminal_closes(self):
        window, terminal = os.openpty()
        command = ["setsid", "--ctty", *self.command("p0", "node", "--quiet")]
        node = subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal)
        self.running.append(node)
        os.close(terminal)

        def status():
            return self.attempt(self.command("p0", "status")).stdout

        eventually("the node answers", lambda: '"reloads"' in status())
        node.send_signal(signal.SIGHUP)
        eventually("it has reloaded", lambda: '"succeeded":1' in status())
        os.close(window)
        self.assertEqual(node.wait(PATIENCE), 0)

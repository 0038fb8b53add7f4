"""The alert rules in packaging/."""

import re
import subprocess
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RULES = (ROOT / "packaging/alerts.yml").read_text()


class Alerts(unittest.TestCase):
    def test_promtool_passes_the_rules_and_their_tests(self):
        for words in ["check rules alerts.yml", "test rules alerts.test.yml"]:
            command = ["promtool", *words.split()]
            ran = subprocess.run(command, cwd=ROOT / "packaging", capture_output=True, text=True, check=False)
            self.assertEqual(ran.returncode, 0, ran.stdout + ran.stderr)

    def test_each_alert_has_a_remedy_and_a_test_in_which_it_fires(self):
        tests = (ROOT / "packaging/alerts.test.yml").read_text()
        alerts = RULES.split("- alert: ")[1:]
        self.assertTrue(alerts)
        for alert in alerts:
            self.assertRegex(alert, r'remedy: ".+"\n')
            self.assertRegex(tests, rf"alertname: {alert.split()[0]}\n.*\n +exp_alerts:\n")

    def test_the_rules_read_only_metrics_that_the_node_registers(self):
        """A rule on a misspelt name would pass its test, and never fire."""
        source = "".join(path.read_text() for path in (ROOT / "crates/ers-node/src/http").rglob("*.rs"))
        names = set(re.findall(r"\bers_(\w+)", RULES))
        self.assertTrue(names)
        self.assertEqual([name for name in names if f'"{name.removesuffix("_total")}"' not in source], [])

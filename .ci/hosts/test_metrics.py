"""/metrics, as Prometheus and its linter read it."""

import json
import subprocess
import urllib.parse
import urllib.request

from network import NetworkTest, eventually

API = "127.0.0.1:17402"
PROMETHEUS = "127.0.0.1:9090"
SCRAPE = f"""
scrape_configs:
  - job_name: ers
    scrape_interval: 1s
    authorization: {{credentials_file: prometheus.token}}
    static_configs: [{{targets: ["{API}"]}}]
"""
# Key is counted in bits throughout the field, and these names are released.
IN_BITS = ["ers_key_drawn_bits_total", "ers_key_reserve_bits", "ers_key_used_bits_total"]


def get(url, headers=None):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(urllib.request.Request(url, headers=headers or {}), timeout=60) as answer:
        return answer.read().decode()


def query(expression):
    try:
        answer = get(f"http://{PROMETHEUS}/api/v1/query?query={urllib.parse.quote(expression)}")
    except OSError:
        return []
    return json.loads(answer)["data"]["result"]


class Metrics(NetworkTest):
    def setUp(self):
        super().setUp()
        self.start_all()
        self.sign("order", "--send")
        token = self.ers("p0", "token", "create", "prometheus", "--scope", "metrics")["token"]
        (self.dir / "prometheus.token").write_text(token)
        self.text = get(f"http://{API}/metrics", {"Authorization": f"Bearer {token}", "Accept": "text/plain"})

    def test_promtool_objects_only_to_bits(self):
        command = ["promtool", "check", "metrics"]
        ran = subprocess.run(command, input=self.text, capture_output=True, text=True, check=False)
        expected = [f'{name} use base unit "bytes" instead of "bits"' for name in IN_BITS]
        self.assertEqual((ran.stdout + ran.stderr).splitlines(), expected)

    def test_prometheus_scrapes_every_series(self):
        (self.dir / "prometheus.yml").write_text(SCRAPE)
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={PROMETHEUS}"]
        self.spawn(["prometheus", *options])
        [up] = eventually("the node has been scraped", lambda: query("up"))
        self.assertEqual(up["value"][1], "1")
        samples = [line for line in self.text.splitlines() if not line.startswith("#")]
        self.assertEqual(len(query('{__name__=~"ers_.+"}')), len(samples))
        for expression, value in [('ers_verdicts_total{verdict="valid"}', "1"), ("sum(ers_link_up)", "2")]:
            self.assertEqual(query(expression)[0]["value"][1], value)

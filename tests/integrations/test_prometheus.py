"""Against the real Prometheus, promtool and Alertmanager."""

import json
import subprocess
import time

import numpy as np

from simulators import sensor_values
from tests.support.data import ROOT, program
from tests.support.events import failures, readings
from tests.support.processes import free_port, wait_for

FILES = ROOT / "helm" / "forewarn" / "files"


def test_the_rules():
    ran = subprocess.run(
        [program("promtool"), "test", "rules", ROOT / "tests/integrations/rules_test.yaml"],
        capture_output=True,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr


def start_alertmanager(processes):
    folder, port = processes.folder, free_port()
    (folder / "am.yaml").write_text(
        "{global: {resolve_timeout: 2s}, route: {receiver: none}, receivers: [{name: none}]}"
    )
    flags = [f"--config.file={folder}/am.yaml", f"--storage.path={folder}/am", "--cluster.listen-address="]
    return processes.run(
        [program("prometheus-alertmanager"), *flags, f"--web.listen-address=127.0.0.1:{port}"], port
    ).ready("/-/ready")


def start_prometheus(processes, scraped):
    folder, port = processes.folder, free_port()
    job = {
        "job_name": "forewarn",
        "static_configs": [{"targets": [f"127.0.0.1:{process.port}" for process in scraped]}],
    }
    timing = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    (folder / "p.yaml").write_text(
        json.dumps({"global": timing, "rule_files": [f"{FILES}/rules.yaml"], "scrape_configs": [job]})
    )
    flags = [
        f"--config.file={folder}/p.yaml",
        f"--storage.tsdb.path={folder}/p",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    return processes.run([program("prometheus"), *flags], port).ready("/-/ready")


def test_a_fault_on_kafka_fires_stays_escalates_and_resolves(cluster):
    processes, config = cluster.processes, cluster.processes.folder / "c.toml"
    manager = start_alertmanager(processes)
    config.write_text(
        '[[sensors]]\nupper_limit = 30\nhorizon = "5d"\n[[targets]]\nname = "am"\nkind '
        f'= "alertmanager"\nurl = "{manager.url}"\nresend_every = "2s"'
    )
    worker, serve = cluster.worker("--config", config), processes.serve("--config", config, *cluster.flags)
    prometheus = start_prometheus(processes, [worker, serve])
    events = readings(
        np.append(sensor_values(np.random.default_rng(0), 850, onset=500, slope=0.1), [0, 1] * 40)
    )

    def firing():
        alerts = [alert["labels"] for alert in manager.get("/api/v2/alerts").json()]
        return sorted((labels["monitor"], labels["severity"]) for labels in alerts)

    def query(expression):
        answer = prometheus.get("/api/v1/query", query=expression).json()
        assert answer["status"] == "success", (expression, answer)
        return answer["data"]["result"]

    serve.post("/v1/events", json=events[:750])
    warned = [("drift", "warning"), ("limit_forecast", "warning")]
    wait_for(lambda: firing() == warned, "the warnings")
    time.sleep(12)  # Past resolve_timeout, and past the end that any one sending names.
    assert firing() == warned
    wait_for(lambda: len(query('ALERTS{alertname="ForewarnAlarm"}')) == 2, "the plant rule")
    for board in FILES.glob("dashboards/*.json"):
        for panel in json.loads(board.read_text())["panels"]:
            wait_for(lambda panel=panel: query(panel["targets"][0]["expr"]), f"data for {panel['title']}", 20)
    for process in (worker, serve):
        ran = subprocess.run(
            [program("promtool"), "check", "metrics"],
            input=process.get("/metrics").content,
            capture_output=True,
        )
        assert (ran.returncode, ran.stderr) == (0, b"")

    serve.post("/v1/events", json=events[750:850])
    wait_for(lambda: ("limit_forecast", "critical") in firing(), "the escalation")
    time.sleep(0.1)
    assert firing() == [("drift", "warning"), ("limit_forecast", "critical")]
    serve.post("/v1/events", json=events[850:])
    wait_for(lambda: not firing(), "the resolutions")
    pictures = serve.get("/v1/subject", name="A").json()["pictures"]
    assert pictures[0]["figure"]["data"][0]["y"]
    serve.post("/v1/events", json=failures([1, 2, 3]))
    wait_for(
        lambda: len(serve.get("/v1/subject", name="A").json()["pictures"]) == 3, "the failures' pictures"
    )


def test_the_number_of_series_is_capped(processes):
    (processes.folder / "c.toml").write_text("[service]\nmost_alarm_series = 20\n[[assets]]\nmtbf = 1000")
    serve = processes.serve("--config", processes.folder / "c.toml")
    lines = []
    for first in (0, 300):
        serve.post(
            "/v1/events",
            json=[event for n in range(first, first + 300) for event in failures([1, 2, 3], f"A{n}")],
        )
        lines.append(serve.get("/metrics").text.count("\nforewarn_"))
    assert (serve.metric("forewarn_open_alarms"), serve.metric("forewarn_alarm_open")) == (600, 20)
    assert lines[0] == lines[1]

import json
import re
import socket

import pytest

from tests.support.events import failures, write_events
from tests.support.processes import forewarn, free_port, wait_for


def test_simulate_is_seeded_and_its_planted_faults_are_caught(tmp_path):
    flags = ["--seed", 3, "--out", tmp_path / "e", "--truth", tmp_path / "t"]
    assert forewarn("simulate", *flags).code == 0
    assert forewarn("simulate", "--seed", 3).out == (tmp_path / "e").read_text() != forewarn("simulate").out
    faults = [truth for truth in map(json.loads, (tmp_path / "t").read_text().splitlines()) if truth["fault"]]
    alarms = forewarn("analyze", tmp_path / "e", "--json").records
    assert faults
    for truth in faults:
        mine = [a for a in alarms if (a["subject"], a["monitor"]) == (truth["subject"], truth["monitor"])]
        assert any(alarm["status"] != "resolved" and alarm["time"] > truth["onset"] for alarm in mine), truth


def test_the_demo_catches_its_faults_and_leaves_the_healthy_alone(processes):
    demo = processes.start("demo").ready()
    verdict = wait_for(
        lambda: re.search(r"Caught (\d+) of (\d+) planted faults; (\d+) of", demo.output), "the demo"
    )
    assert verdict[1] == verdict[2] != "0"
    assert verdict[3] == "0"
    assert demo.url in demo.output
    assert demo.get("/v1/alarms").json()["alarms"]
    assert demo.terminate() == 0


@pytest.mark.parametrize("command", [["serve"], ["demo"], ["worker", "--broker", "127.0.0.1:1"]])
def test_a_busy_port_is_one_line(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        ran = forewarn(*command, "--port", port)
    assert (ran.code, ran.err) == (
        2,
        f"forewarn: port {port} is already in use; choose another with --port\n",
    )


@pytest.mark.parametrize(
    "command", [["worker"], ["topics", "create"], ["send", "e"], ["serve", "--port", "0"]]
)
def test_an_unreachable_broker_is_one_line(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FOREWARN_CONNECT_TIMEOUT", "0.5s")
    write_events(tmp_path / "e", failures([1]))
    address = f"127.0.0.1:{free_port()}"
    ran = forewarn(*command, "--broker", address)
    assert (ran.code, ran.err) == (2, f"forewarn: cannot reach a Kafka broker at {address}; is it running?\n")


def test_an_unreachable_url_is_one_line(tmp_path):
    ran = forewarn(
        "send", write_events(tmp_path / "e", failures([1])), "--url", f"http://127.0.0.1:{free_port()}"
    )
    assert (ran.code, ran.err.count("\n")) == (2, 1)
    assert "cannot reach" in ran.err

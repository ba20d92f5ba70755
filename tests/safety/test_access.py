"""Tokens, other web sites, and limits."""

import gzip
import socket
from contextlib import ExitStack

import pytest

from service.web.bodies import LARGEST_BODY_BYTES
from tests.support.events import BURST, STEADY, Engine, failures, write_events
from tests.support.processes import forewarn

TOKENS = {role: f"{role}-0123456789abcdef" for role in ("ingest", "send", "read", "operate")}
MUTE = {"subject": "A", "hours": 1}


@pytest.mark.parametrize("command", ["serve", "demo", "worker"])
def test_an_address_beyond_loopback_needs_a_token(command):
    ran = forewarn(command, "--host", "0.0.0.0", "--port", 0)
    assert (ran.code, "--no-auth" in ran.err) == (2, True)


def test_each_token_does_its_own_job(processes, monkeypatch):
    (processes.folder / "token").write_text(TOKENS["send"] + "\n")
    env = {
        "FOREWARN_SEND_TOKEN_FILE": str(processes.folder / "token"),
        "FOREWARN_INGEST_TOKEN": TOKENS["ingest"],
        "FOREWARN_READ_TOKEN": TOKENS["read"],
        "FOREWARN_OPERATE_TOKEN": TOKENS["operate"],
    }
    serve = processes.serve(env=env)
    calls = [
        ("POST", "/v1/events", failures([1])),
        ("POST", "/v1/events", {"type": "retire", "asset": "A"}),
        ("GET", "/v1/alarms", None),
        ("GET", "/metrics", None),
        ("POST", "/v1/mutes", MUTE),
    ]
    expected = {
        "wrong": [401] * 5,
        "ingest": [200, 403, 403, 403, 403],
        "send": [200, 200, 403, 403, 403],
        "read": [403, 403, 200, 200, 403],
        "operate": [200, 200, 200, 200, 204],
    }
    for role, statuses in expected.items():
        headers = {"Authorization": f"Bearer {TOKENS.get(role, 'x')}"}
        assert [
            serve.request(method, path, json=body, headers=headers).status_code
            for method, path, body in calls
        ] == statuses
    assert (
        serve.get("/").status_code,
        serve.request("GET", "/", auth=("me", TOKENS["read"])).status_code,
    ) == (401, 200)
    path = write_events(processes.folder / "e", failures([2]))
    assert "needs the send token" in forewarn("send", path, "--url", serve.url).err
    for role in ("ingest", "send"):
        monkeypatch.setenv(f"FOREWARN_{role.upper()}_TOKEN", TOKENS[role])
        assert forewarn("send", path, "--url", serve.url).code == 0
    assert "0123456789" not in serve.output


def test_the_ingest_token_steers_nothing_by_any_route(processes):
    serve = processes.serve(env={f"FOREWARN_{role.upper()}_TOKEN": token for role, token in TOKENS.items()})

    def call(method, path, role="ingest", **body):
        return serve.request(method, path, auth=("me", TOKENS[role]), **body)

    assert call("POST", "/v1/events", json=failures(STEADY + BURST)).status_code == 200
    assert call("POST", "/write", content="m,asset=B v=1").status_code == 204
    for kind in ("reset", "retire", "pause", "resume", "tune"):
        control = {"type": kind, "asset": "A"} | ({"sensor": "s", "settings": {}} if kind == "tune" else {})
        batch = [*failures([1], "C"), control, {"type": "nonsense"}]
        wrapped = {"specversion": "1.0", "id": "1", "source": "s", "type": f"plant.{kind}", "data": control}
        for path, body in [
            ("/v1/events", batch),
            ("/v1/events?partial=true", batch),
            ("/v1/sources/json", batch),
            ("/v1/sources/cloudevents", wrapped),
        ]:
            answer = call("POST", path, json=body)
            assert (answer.status_code, f"is a {kind}" in answer.text) == (403, True), path
    assert {each["subject"] for each in call("GET", "/v1/series", "read").json()["series"]} == {"A", "B"}
    assert call("GET", "/v1/alarms?open=true", "read").json()["alarms"]
    assert call("GET", "/v1/dead-letters", "read").json()["dead_letters"] == []


def test_other_web_sites_rebound_names_and_oversized_bodies_are_refused(processes):
    serve = processes.serve()
    for headers in ({"Origin": "http://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}):
        assert serve.post("/v1/events", json=failures([1]), headers=headers).status_code == 403
    assert serve.post("/v1/mutes", json=MUTE, headers={"Origin": serve.url}).status_code == 204
    assert serve.request("GET", "/v1/alarms", headers={"Host": "rebound.example"}).status_code == 421
    assert serve.post("/v1/events", content=gzip.compress(b" " * (LARGEST_BODY_BYTES + 1))).status_code == 413
    assert serve.post("/v1/mutes", content=b" " * 100_000).status_code == 413
    for extra in (
        {"asset": "x" * 257},
        {"tags": {str(n): "v" for n in range(33)}},
        {"note": "x" * 1_000_001},
    ):
        assert serve.post("/v1/events", json=failures([1])[0] | extra).status_code == 422
    assert serve.get("/v1/series").json()["series"] == []


def test_series_past_the_limit_are_refused_and_the_rest_go_on():
    engine = Engine(service={"most_series": 2})
    engine.feed([event for name in "ABCA" for event in failures([1], name)])
    assert (engine.outcomes, "raise most_series" in engine.refusals[0]) == (
        {"applied": 3, "refused": 1},
        True,
    )


def test_bad_commands_get_422_and_unfinished_uploads_hold_no_room(processes):
    serve, kind = processes.serve(), {"content-type": "application/json"}
    for body in (b'{"subject":"a","hours":NaN}', rb'{"subject":"\ud800","hours":1}'):
        assert serve.post("/v1/mutes", content=body, headers=kind).status_code == 422
    start = b"POST /v1/events HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n[\r\n"
    with ExitStack() as stack:
        for _ in range(3):
            stack.enter_context(socket.create_connection(("127.0.0.1", serve.port))).sendall(start)
        serve.get("/healthz")
        assert serve.post("/v1/events", json={"type": "failure", "asset": "A", "usage": 1}).status_code == 200

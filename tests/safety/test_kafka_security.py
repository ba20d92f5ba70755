"""TLS, mutual TLS and SASL against the real broker."""

import time

import pytest
from kafka.net.transport import KafkaSSLTransport

from service.config.load import load_config
from service.errors import InputError
from service.kafka.connection import admin_client
from tests.support.broker import QUICK
from tests.support.events import BURST, STEADY, failures, write_events
from tests.support.managed import PASSWORD, unsigned_token
from tests.support.processes import forewarn, wait_for

pytestmark = pytest.mark.xdist_group("secured")


@pytest.mark.parametrize("way", ["mutual", "plain", "scram"])
def test_every_command_takes_the_same_settings(secured, way, monkeypatch, tmp_path):
    cluster = secured
    for name, value in cluster.ways[way].items():
        monkeypatch.setenv(name, value)
    assert forewarn("topics", "create").out.count("exists") == 9
    assert forewarn("send", write_events(tmp_path / "e", failures(STEADY + BURST, way))).code == 0
    worker, serve = cluster.processes.start("worker"), cluster.processes.serve(data=way)
    wait_for(lambda: len(serve.get("/v1/alarms", subject=way).json()["alarms"]) == 2, "the alarms")
    assert (worker.terminate(), serve.terminate()) == (0, 0)
    assert PASSWORD not in worker.output + serve.output


def test_oauth_goes_on_as_tokens_expire_and_while_their_issuer_is_down(
    secured, processes, monkeypatch, tmp_path
):
    """The broker ends each connection when its token expires."""
    issuer, asked = (
        secured.issuer,
        {"FOREWARN_SASL_OAUTH_SCOPE": "kafka", "FOREWARN_SASL_OAUTH_EXTENSIONS": "pool=a"},
    )
    for name, value in (secured.ways["oauth"] | QUICK | asked).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(issuer, "seconds", 4)
    worker, serve = processes.start("worker"), processes.serve()
    for turn in range(3):
        serve.post("/v1/events", json=failures(STEADY + BURST, f"O{turn}")).raise_for_status()
        wait_for(lambda turn=turn: serve.get("/v1/alarms", subject=f"O{turn}").json()["alarms"], "the alarms")
        issuer.is_down = turn == 1
        time.sleep(5 * (turn < 2))
        issuer.is_down = False
    assert issuer.forms[-1] == {"grant_type": ["client_credentials"], "scope": ["kafka"]}
    assert (worker.terminate(), serve.terminate()) == (0, 0)
    (tmp_path / "token").write_text(unsigned_token("me", 600) + "\n")
    monkeypatch.setenv("FOREWARN_SASL_OAUTH_URL", "")
    monkeypatch.setenv("FOREWARN_SASL_TOKEN_FILE", str(tmp_path / "token"))
    assert forewarn("topics", "create").code == 0


@pytest.mark.parametrize(
    ("way", "change", "message"),
    [
        ("plain", {"FOREWARN_SASL_PASSWORD": "wrong-horse"}, "refused the SASL user or password"),
        ("scram", {"FOREWARN_SASL_PASSWORD": "wrong-horse"}, "refused the SASL user or password"),
        ("plain", {"FOREWARN_KAFKA_CA_FILE": "", "FOREWARN_KAFKA_TLS": "true"}, "is not trusted"),
        ("oauth", {"FOREWARN_SASL_PASSWORD": "wrong-horse"}, "gave no token: HTTP 401, invalid_client"),
        ("oauth", {"FOREWARN_SASL_OAUTH_URL": "", "FOREWARN_SASL_TOKEN": "horse"}, "refused the OAuth token"),
        ("oauth", {"FOREWARN_SASL_OAUTH_URL": ""}, "OAUTHBEARER needs"),
        ("mutual", {"FOREWARN_KAFKA_CERT_FILE": ""}, "refused our certificate"),
    ],
)
def test_a_wrong_password_or_certificate_fails_at_once_and_says_which(
    secured, way, change, message, monkeypatch
):
    for name, value in (secured.ways[way] | change).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("FOREWARN_CONNECT_TIMEOUT", "60s")
    ran = forewarn("topics", "create")
    assert (ran.code, message in ran.err, "horse" in ran.err) == (2, True, False), ran.err


@pytest.mark.parametrize("way", ["plain", "oauth"])
def test_a_refusal_is_heard_on_a_machine_so_busy_that_it_comes_with_the_hang_up(secured, way, monkeypatch):
    wrong = {"FOREWARN_SASL_PASSWORD": "horse", "FOREWARN_SASL_TOKEN": "horse", "FOREWARN_SASL_OAUTH_URL": ""}
    for name, value in (secured.ways[way] | wrong | {"FOREWARN_CONNECT_TIMEOUT": "20s"}).items():
        monkeypatch.setenv(name, value)
    receive = KafkaSSLTransport._sock_recv
    monkeypatch.setattr(KafkaSSLTransport, "_sock_recv", lambda self: time.sleep(0.5) or receive(self))
    with pytest.raises(InputError, match=" refused the "), admin_client(load_config().service):
        pass

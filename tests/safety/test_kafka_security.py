"""TLS, mutual TLS and SASL against the real broker."""

import pytest
import trustme
from confluent_kafka.admin import ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion
from cryptography.hazmat.primitives import serialization

from tests.support.broker import Broker, Cluster
from tests.support.events import BURST, STEADY, failures, write_events
from tests.support.processes import Processes, forewarn, free_port, wait_for

pytestmark = pytest.mark.xdist_group("secured")
PASSWORD = "correct-horse"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A cluster, and for each way in, its address and variables."""
    folder, authority = tmp_path_factory.mktemp("secured"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(folder / "client.pem")
    server = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())
    mutual, sasl = (f"127.0.0.1:{free_port()}" for _ in range(2))
    listeners, jaas = (
        f"PLAINTEXT://{{plain}},SSL://{mutual},SASL_SSL://{sasl}",
        "org.apache.kafka.common.security",
    )
    broker = Broker(folder)
    broker.extra_properties = f"""
        listeners={listeners},CONTROLLER://{{controller}}
        advertised.listeners={listeners}
        listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
        ssl.keystore.type=PEM
        ssl.keystore.location={folder}/server.pem
        ssl.truststore.type=PEM
        ssl.truststore.location={folder}/ca.pem
        listener.name.ssl.ssl.client.auth=required
        sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
        listener.name.sasl_ssl.plain.sasl.jaas.config={jaas}.plain.PlainLoginModule required user_me="{PASSWORD}";
        listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config={jaas}.scram.ScramLoginModule required;
    """
    trust = {"FOREWARN_KAFKA_CA_FILE": str(folder / "ca.pem")}
    login = trust | {"FOREWARN_BROKER": sasl, "FOREWARN_SASL_USER": "me", "FOREWARN_SASL_PASSWORD": PASSWORD}
    ways = {
        "mutual": trust | {"FOREWARN_BROKER": mutual, "FOREWARN_KAFKA_CERT_FILE": str(folder / "client.pem")},
        "plain": login | {"FOREWARN_SASL_MECHANISM": "PLAIN"},
        "scram": login | {"FOREWARN_SASL_MECHANISM": "SCRAM-SHA-512"},
    }
    try:
        broker.start()
        with Processes(folder) as processes:
            cluster = Cluster(broker, processes, "forewarn")
            admin, scram = cluster.admin(), ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
            admin.alter_user_scram_credentials(
                [UserScramCredentialUpsertion("me", scram, PASSWORD.encode())]
            )["me"].result(30)
            yield cluster, ways
    finally:
        broker.stop()


@pytest.mark.parametrize("way", ["mutual", "plain", "scram"])
def test_every_command_takes_the_same_settings(secured, way, monkeypatch, tmp_path):
    cluster, ways = secured
    for name, value in ways[way].items():
        monkeypatch.setenv(name, value)
    assert forewarn("topics", "create").out.count("exists") == 8
    assert forewarn("send", write_events(tmp_path / "e", failures(STEADY + BURST, way))).code == 0
    worker, serve = cluster.processes.start("worker"), cluster.processes.serve(data=way)
    wait_for(lambda: len(serve.get("/v1/alarms", subject=way).json()["alarms"]) == 2, "the alarms")
    assert (worker.terminate(), serve.terminate()) == (0, 0)
    assert PASSWORD not in worker.output + serve.output


@pytest.mark.parametrize(
    ("way", "change", "message"),
    [
        ("plain", {"FOREWARN_SASL_PASSWORD": "wrong-horse"}, "refused the SASL user or password"),
        ("scram", {"FOREWARN_SASL_PASSWORD": "wrong-horse"}, "refused the SASL user or password"),
        ("plain", {"FOREWARN_KAFKA_CA_FILE": "", "FOREWARN_KAFKA_TLS": "true"}, "is not trusted"),
        ("mutual", {"FOREWARN_KAFKA_CERT_FILE": ""}, "refused our certificate"),
    ],
)
def test_a_wrong_password_or_certificate_fails_at_once_and_says_which(
    secured, way, change, message, monkeypatch
):
    for name, value in (secured[1][way] | change).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("FOREWARN_CONNECT_TIMEOUT", "60s")
    ran = forewarn("topics", "create")
    assert (ran.code, message in ran.err, "horse" in ran.err) == (2, True, False), ran.err

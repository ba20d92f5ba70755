"""One broker that is as strict as a managed one: logins, ACLs, a limit on requests, and a policy for topics."""

import base64
import json
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs

import trustme
from confluent_kafka.admin import ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion
from cryptography.hazmat.primitives import serialization

from tests.support.broker import Broker, Cluster, kafka_libraries
from tests.support.data import program
from tests.support.processes import Processes, free_port

PASSWORD = "correct-horse"
LARGEST_REQUEST = 1_046_528
"""Event Hubs' limit. Like it, Kafka closes the connection on a larger one."""
ROLES = ("workers", "serve", "send", "dead-letters", "topics")
"""Users that have only the rights that a test gives them."""
_JAAS = "org.apache.kafka.common.security"


def unsigned_token(subject, seconds):
    """Kafka's own validator takes these."""
    parts = (
        {"alg": "none"},
        {"sub": subject, "iat": int(time.time()) - 1, "exp": int(time.time()) + seconds},
    )
    return (
        ".".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts)
        + "."
    )


class Issuer(ThreadingHTTPServer):
    """An OAuth token endpoint. `forms` are those of the requests that it granted."""

    def __init__(self):
        self.forms, self.seconds, self.is_down = [], 3600, False
        super().__init__(("127.0.0.1", 0), _Issuing)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        threading.Thread(target=self.serve_forever, daemon=True).start()


class _Issuing(BaseHTTPRequestHandler):
    def do_POST(self):
        form, issuer = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode()), self.server
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        status, answer = 401, {"error": "invalid_client", "error_description": login}
        if issuer.is_down:
            status, answer = 503, {}
        elif login == f"me:{PASSWORD}":
            issuer.forms.append(form)
            status, answer = (
                200,
                {"access_token": unsigned_token("me", issuer.seconds), "expires_in": issuer.seconds},
            )
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


def _write_certificates(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(folder / "client.pem")
    server = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())


@contextmanager
def managed_cluster(folder):
    """A cluster, and for each way in, its variables. Its plain listener may do anything."""
    _write_certificates(folder)
    policy = Path(__file__).with_name("Policy.java")
    subprocess.run(
        [program("javac"), "-proc:none", "-cp", kafka_libraries(), "-d", folder, policy], check=True
    )
    mutual, sasl = (f"127.0.0.1:{free_port()}" for _ in range(2))
    listeners, broker, issuer = (
        f"PLAINTEXT://{{plain}},SSL://{mutual},SASL_SSL://{sasl}",
        Broker(folder),
        Issuer(),
    )
    users = " ".join(f'user_{name}="{PASSWORD}"' for name in ("me", *ROLES))
    broker.extra_properties = f"""
        listeners={listeners},CONTROLLER://{{controller}}
        advertised.listeners={listeners}
        listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
        ssl.keystore.type=PEM
        ssl.keystore.location={folder}/server.pem
        ssl.truststore.type=PEM
        ssl.truststore.location={folder}/ca.pem
        ssl.principal.mapping.rules=RULE:^.*$/me/
        listener.name.ssl.ssl.client.auth=required
        sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512,OAUTHBEARER
        listener.name.sasl_ssl.plain.sasl.jaas.config={_JAAS}.plain.PlainLoginModule required {users};
        listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config={_JAAS}.scram.ScramLoginModule required;
        listener.name.sasl_ssl.oauthbearer.sasl.jaas.config={_JAAS}.oauthbearer.OAuthBearerLoginModule required \\
            unsecuredLoginStringClaim_sub="broker";
        connections.max.reauth.ms=3600000
        authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
        super.users=User:ANONYMOUS;User:me
        create.topic.policy.class.name=Policy
        socket.request.max.bytes={LARGEST_REQUEST}
    """
    trust = {"FOREWARN_KAFKA_CA_FILE": str(folder / "ca.pem")}
    login = trust | {"FOREWARN_BROKER": sasl, "FOREWARN_SASL_USER": "me", "FOREWARN_SASL_PASSWORD": PASSWORD}
    ways = {
        "mutual": trust | {"FOREWARN_BROKER": mutual, "FOREWARN_KAFKA_CERT_FILE": str(folder / "client.pem")},
        "plain": login | {"FOREWARN_SASL_MECHANISM": "PLAIN"},
        "scram": login | {"FOREWARN_SASL_MECHANISM": "SCRAM-SHA-512"},
        "oauth": login | {"FOREWARN_SASL_MECHANISM": "OAUTHBEARER", "FOREWARN_SASL_OAUTH_URL": issuer.url},
    }
    try:
        broker.start()
        with Processes(folder) as processes:
            cluster = Cluster(broker, processes, "forewarn")
            cluster.ways, cluster.issuer = ways, issuer
            admin, scram = cluster.admin(), ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
            change = UserScramCredentialUpsertion("me", scram, PASSWORD.encode())
            admin.alter_user_scram_credentials([change])["me"].result(30)
            yield cluster
    finally:
        broker.stop()
        issuer.shutdown()

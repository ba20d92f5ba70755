"""Proxies and authorities, for every kind of target. Every server here is on loopback."""

import os
import select
import shutil
import socket
import socketserver
import ssl
import subprocess
import threading

import httpx
import pytest

from service.config.load import load_config
from service.config.settings import Settings
from service.delivery.sender import carrier_for
from service.delivery.trial import trial_alarms
from service.errors import InputError
from service.kafka.security import tls_context
from service.network.proxies import proxy_for
from tests.cases.test_messages import MAIL, smtp_server
from tests.support.events import BURST, STEADY, failures
from tests.support.processes import forewarn, free_port, wait_for
from tests.support.receiver import SECRET, Receiver, target

PROXY = "http://127.0.0.1:1"


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL_CERT"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SECRET", SECRET)


def deliver(**keys):
    chosen = load_config({"targets": [{"name": "t", "kind": "webhook", "secret_env": "SECRET"} | keys]})
    failure = carrier_for(chosen.targets[0], "http://console").deliver(trial_alarms("x")[0], 0, 0)
    return failure and failure.error


@pytest.mark.parametrize(
    ("entries", "direct", "proxied"),
    [
        ("127.0.0.1,fd00::/8", "127.0.0.1 [fd12::1]:9093", "127.0.0.2 [fe80::1] fd00.example"),
        ("10.0.0.0/8 192.168.1.7/24", "10.9.8.7 192.168.1.200:80", "11.0.0.1 192.168.2.1 10.example"),
        ("::1, [fd00::]/8,[2001:db8::1]:81", "[::1] [fd00::5] [2001:db8::1]:81", "[::2] [2001:db8::1]"),
        ("Plant.Example", "plant.example am.PLANT.example.:9093", "myplant.example example"),
        (".a.example,*.b.example", "x.a.example x.y.b.example", "a.example xb.example"),
        (
            "am.example:9093,https://b.example,c.example:80",
            "am.example:9093 c.example",
            "am.example b.example",
        ),
        ("x,*", "anything.example 10.0.0.1", ""),
        (",,/,:,[,10.0.0.0/99,a:b:c,.", "", "10.0.0.0 a.example"),
    ],
)
def test_what_no_proxy_covers(entries, direct, proxied, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", PROXY)
    monkeypatch.setenv("NO_PROXY", entries)
    hosts = [*direct.split(), *proxied.split()]
    assert [host for host in hosts if not proxy_for(httpx.URL(f"http://{host}/"))] == direct.split()


def test_serve_and_send_go_past_a_proxy_for_a_range_and_through_it_for_the_rest(processes, monkeypatch):
    receiver, proxy = Receiver().start(), Receiver().start()
    beyond = f"http://localhost:{free_port()}/hook"
    (config := processes.folder / "c.toml").write_text(
        target("near", "webhook", receiver.url) + target("far", "webhook", beyond)
    )
    variables = {
        "HTTP_PROXY": proxy.url,
        "NO_PROXY": "127.0.0.0/8,fd00::/8",
        "ALL_PROXY": "socks4://127.0.0.1",
    }
    serve = processes.serve("--config", config, env=variables)
    serve.post("/v1/events", json=failures(STEADY + BURST))
    wait_for(lambda: receiver.accepted and proxy.accepted, "both deliveries")
    assert {path for path, _, _ in proxy.accepted} == {beyond}
    headers = receiver.accepted[0][1]
    assert (headers["User-Agent"].split("/")[0], headers["Accept"].split(",")[0]) == (
        "Forewarn",
        "application/json",
    )
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert forewarn("dead-letters", "list", "--url", serve.url).out == "No dead letters.\n"


class Socks(socketserver.BaseRequestHandler):
    """Version 5, with no login, to a port of 127.0.0.1."""

    def handle(self):
        self.request.recv(16)
        self.request.sendall(b"\x05\x00")
        port = int.from_bytes(self.request.recv(300)[-2:])
        self.server.ports.append(port)
        with socket.create_connection(("127.0.0.1", port)) as onward:
            self.request.sendall(b"\x05\x00\x00\x01" + bytes(6))
            other = {self.request: onward, onward: self.request}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                other[ready].sendall(data)


def test_a_socks_proxy_is_used_and_one_that_cannot_be_is_named_without_its_password(monkeypatch):
    receiver = Receiver().start()
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Socks) as socks:
        socks.ports, socks.daemon_threads = [], True
        threading.Thread(target=socks.serve_forever, daemon=True).start()
        for scheme in ("socks5", "socks5h", "socks"):
            monkeypatch.setenv("ALL_PROXY", f"{scheme}://127.0.0.1:{socks.server_address[1]}")
            assert deliver(url=receiver.url) is None
        socks.shutdown()
    assert (socks.ports, len(receiver.accepted)) == ([receiver.port] * 3, 3)
    for wrong in ("socks4://me:horse@127.0.0.1:1", "http://me:horse@127.0.0.1:port"):
        monkeypatch.setenv("ALL_PROXY", wrong)
        assert deliver(url=receiver.url) == "ALL_PROXY must be an http://, https:// or socks5:// address"


@pytest.fixture
def plain_authority(tmp_path, monkeypatch):
    """A server's context, signed as most guides to openssl do it. Every Python is made as strict as 3.13."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -x509 {key} -keyout ca.key -out ca.pem -subj /CN=Plant",
        f"req {key} -keyout server.key -out server.csr -subj /CN=server",
        "x509 -req -in server.csr -CA ca.pem -CAkey ca.key -CAcreateserial -extfile names -out server.pem",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    server, usual = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context
    server.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")

    def strict(*arguments, **options):
        context = usual(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    return server


def test_a_plants_own_authority_is_trusted_when_named_or_in_the_systems_store(
    plain_authority, tmp_path, monkeypatch
):
    receiver, ca_file = Receiver().start(plain_authority), str(tmp_path / "ca.pem")
    monkeypatch.setenv("TEAMS", f"workflow://127.0.0.1:{receiver.port}/flow/signature")
    with smtp_server(ssl_context=plain_authority) as (box, address):
        kinds = [
            {"url": f"https://127.0.0.1:{receiver.port}"},
            {"kind": "teams", "secret_env": "TEAMS"},
            MAIL | {"url": f"smtps://{address}", "secret_env": None},
        ]
        assert [deliver(**kind) for kind in kinds] == ["its certificate is not trusted"] * 3
        assert [deliver(**kind, ca_file=ca_file) for kind in kinds] == [None] * 3
        wrong_name = deliver(url=f"https://localhost:{receiver.port}", ca_file=ca_file)
        assert wrong_name == "its certificate is not trusted"
        monkeypatch.setattr(
            ssl.SSLContext, "load_default_certs", lambda c, _: c.load_verify_locations(ca_file)
        )
        assert [deliver(**kind) for kind in kinds] == [None] * 3
    assert (len(receiver.accepted), len(box.messages)) == (4, 2)
    with pytest.raises(InputError, match=r"target t: ca_file: cannot load .*names: it holds no certificate"):
        deliver(**kinds[0], ca_file=str(tmp_path / "names"))


def test_kafka_trusts_the_authority_that_python_313_would_refuse(plain_authority, tmp_path):
    port, ca_file = Receiver().start(plain_authority).port, tmp_path / "ca.pem"

    def shake_hands(context):
        with context.wrap_socket(socket.socket(), server_hostname="127.0.0.1") as secure:
            secure.connect(("127.0.0.1", port))
            return secure.getpeercert()["issuer"]

    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(ssl.create_default_context(cafile=ca_file))
    assert shake_hands(tls_context(Settings(kafka_ca_file=ca_file))) == ((("commonName", "Plant"),),)

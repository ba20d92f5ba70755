"""Reaching the broker, with one clear line when that fails."""

import logging
import re
import socket
import ssl
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import KafkaError, SaslAuthenticationFailedError, UnsupportedSaslMechanismError
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport

from service.config.settings import Settings
from service.errors import ForewarnError, InputError
from service.kafka.security import security_options

_SERVER = re.compile(r"(\[[0-9A-Fa-f:]+\]|[\w.-]+)(?::(\d{1,5}))?")

IDLE_MS = 180_000
"""Azure drops a connection that has been idle for four minutes, and tells neither end."""
REQUEST_SECONDS = 4.0
"""For what is asked again and again, and had better go to another broker than wait for a frozen one."""
_REFUSED = "refused our certificate; see kafka_cert_file"
_API_VERSIONS = struct.pack(">ihhih", 10, 18, 0, 1, -1)
"""The one request that a broker answers before a login."""

# kafka-python logs every retry; what matters reaches the user as an exception.
logging.getLogger("kafka").setLevel(logging.CRITICAL)


def _raise_refused_login(record: logging.LogRecord) -> bool:
    """kafka-python retries a wrong password until its timeout, and tells the cause only to its log."""
    if str(record.msg).startswith("Bootstrap connection"):
        for cause in record.args or ():
            if isinstance(cause, SaslAuthenticationFailedError | UnsupportedSaslMechanismError):
                raise cause
    return False


logging.getLogger("kafka.net.manager").setLevel(logging.WARNING)
logging.getLogger("kafka.net.manager").addFilter(_raise_refused_login)


def _hear_last_words(transport: Any) -> None:
    """A broker refuses a login and hangs up. If kafka-python reads both at once, it drops the refusal."""
    receive = vars(transport).get("_sock_recv")

    def data_first(self: Any) -> tuple[bytes, Exception | None]:
        data, error = receive(self)
        return data, None if data else error  # The next read finds the socket closed again.

    if receive:
        transport._sock_recv = data_first


_hear_last_words(KafkaTCPTransport)
_hear_last_words(KafkaSSLTransport)


class UnreachableError(InputError):
    """No broker answered, which may pass."""


def servers(settings: Settings) -> list[str]:
    if not settings.broker:
        raise InputError("no broker given; pass --broker HOST:PORT or set FOREWARN_BROKER")
    found = [_SERVER.fullmatch(part.strip().removeprefix("kafka://")) for part in settings.broker.split(",")]
    if not all(match and int(match[2] or 0) < 65536 for match in found):
        raise InputError(f"--broker: expected HOST:PORT, comma-separated (got {settings.broker!r})")
    return [f"{match[1]}:{match[2] or 9092}" for match in found if match]


def client_options(settings: Settings) -> dict[str, Any]:
    return {
        "bootstrap_servers": servers(settings),
        "client_id": "forewarn",
        "bootstrap_timeout_ms": int(settings.connect_timeout * 1000),
        "reconnect_backoff_max_ms": 2000,
        "connections_max_idle_ms": IDLE_MS,
    } | security_options(settings)


@contextmanager
def admin_client(settings: Settings, request_seconds: float = 30.0) -> Iterator[Any]:
    options: dict[str, Any] = client_options(settings) | {"request_timeout_ms": int(request_seconds * 1000)}
    if options["ssl_context"]:
        _shake_hands(options["bootstrap_servers"], options["ssl_context"], settings.connect_timeout)
    if tokens := options.get("sasl_oauth_token_provider"):
        tokens.current()  # Within the client, its error would be lost.
    try:
        client = KafkaAdminClient(**options)
    except (SaslAuthenticationFailedError, UnsupportedSaslMechanismError) as error:
        cause = (
            ("the OAuth token" if tokens else "the SASL user or password")
            if isinstance(error, SaslAuthenticationFailedError)
            else "that SASL mechanism"
        )
        raise InputError(f"Kafka at {settings.broker} refused {cause}") from None
    except (KafkaError, OSError):
        hint = (
            "do its TLS and SASL settings match ours"
            if _is_listening(options["bootstrap_servers"][0])
            else "is it running"
        )
        raise UnreachableError(f"cannot reach a Kafka broker at {settings.broker}; {hint}?") from None
    try:
        yield client
    except KafkaError as error:
        raise ForewarnError(f"Kafka at {settings.broker}: {error}") from error
    finally:
        client.close()


def _connect(server: str, timeout: float) -> socket.socket:
    host, _, port = server.rpartition(":")
    return socket.create_connection((host.strip("[]"), int(port)), timeout)


def _is_listening(server: str) -> bool:
    with suppress(OSError), _connect(server, 1):
        return True
    return False


def _shake_hands(addresses: list[str], context: ssl.SSLContext, timeout: float) -> None:
    """kafka-python would retry a bad certificate until its timeout, and then say only that it timed out."""
    for server in addresses:
        try:
            with (
                _connect(server, timeout) as plain,
                context.wrap_socket(plain, server_hostname=server.rpartition(":")[0].strip("[]")) as secure,
            ):
                if not _answers(secure):
                    raise InputError(f"Kafka at {server} {_REFUSED}")
            return
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"the certificate of Kafka at {server} is not trusted: {error.verify_message}; see kafka_ca_file"
            ) from None
        except ssl.SSLError as error:
            cause = _REFUSED if "ALERT" in str(error.reason) else "does not speak TLS on that port"
            raise InputError(f"Kafka at {server} {cause}") from None
        except OSError:
            continue


def _answers(secure: ssl.SSLSocket) -> bool:
    """In TLS 1.3 the broker's verdict on our certificate comes only after the handshake."""
    try:
        secure.sendall(_API_VERSIONS)
        return bool(secure.recv(1))
    except (ssl.SSLError, ConnectionError):
        return False

"""Reaching the broker, with one clear line when that fails."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from service.config.settings import Settings
from service.errors import ForewarnError, InputError

_SERVER = re.compile(r"(\[[0-9A-Fa-f:]+\]|[\w.-]+)(?::(\d{1,5}))?")

# kafka-python logs every retry; what matters reaches the user as an exception.
logging.getLogger("kafka").setLevel(logging.CRITICAL)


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
    }


@contextmanager
def admin_client(settings: Settings) -> Iterator[Any]:
    try:
        client = KafkaAdminClient(**client_options(settings))
    except (KafkaError, OSError):
        raise InputError(f"cannot reach a Kafka broker at {settings.broker}; is it running?") from None
    try:
        yield client
    except KafkaError as error:
        raise ForewarnError(f"Kafka at {settings.broker}: {error}") from error
    finally:
        client.close()

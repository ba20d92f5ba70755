"""Events to a broker or to a `serve`."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import httpx

from service.alarms.wording import counted
from service.cli.terminal import note, progress_bar
from service.config.load import load_config
from service.config.settings import Settings
from service.errors import ForewarnError, InputError
from service.events.base import Event

_BATCH = 1000

Deliver = Callable[[Sequence[Event]], list[tuple[int, str]]]
"""Sends a batch, and returns the index and reason of each event known to be refused."""


def destination(config: Path | None, broker: str | None, prefix: str | None, url: str | None) -> Settings:
    settings = load_config(config, broker=broker, prefix=prefix).service
    if (broker and url) or not (settings.broker or url):
        raise InputError("give either --broker HOST:PORT or --url URL")
    return settings


def send_events(
    events: Sequence[Event],
    settings: Settings,
    url: str | None,
    rate: float | None,
    place: Callable[[int], str],
) -> None:
    size = _BATCH if rate is None else max(1, min(_BATCH, int(rate / 10)))
    refusals: list[str] = []
    with (
        _to_url(url) if url else _to_broker(settings) as deliver,
        progress_bar("Sending", len(events), long_from=0 if rate else 5000) as advance,
    ):
        began = time.monotonic()
        for start in range(0, len(events), size):
            if rate:
                time.sleep(max(0.0, began + start / rate - time.monotonic()))
            try:
                refused = deliver(events[start : start + size])
            except ForewarnError as error:
                raise type(error)(
                    f"{error}{f' ({start:,} events were sent before)' if start else ''}"
                ) from None
            refusals += [f"{place(start + index)}: {reason}" for index, reason in refused]
            advance(size)
    note(f"Sent {counted(len(events), 'event')} to {url or settings.broker}.")
    if refusals:
        raise InputError(
            "\n".join([f"{counted(len(refusals), 'event')} went to dead letters:", *refusals[:10]])
        )


@contextmanager
def _to_broker(settings: Settings) -> Iterator[Deliver]:
    from service.kafka.publisher import Publisher

    with closing(Publisher(settings)) as publisher:

        def deliver(events: Sequence[Event]) -> list[tuple[int, str]]:
            publisher.publish(events)
            return []

        yield deliver


@contextmanager
def _to_url(url: str) -> Iterator[Deliver]:
    endpoint = (url if "://" in url else f"http://{url}").rstrip("/").removesuffix(
        "/v1/events"
    ) + "/v1/events"
    with httpx.Client(timeout=httpx.Timeout(120, connect=10)) as client:

        def deliver(events: Sequence[Event]) -> list[tuple[int, str]]:
            body = b"\n".join(event.to_json() for event in events)
            try:
                response = client.post(
                    endpoint, content=body, headers={"Content-Type": "application/x-ndjson"}
                )
                for _ in range(60):
                    if response.status_code != 429:
                        break
                    time.sleep(1)
                    response = client.send(response.request)
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                raise InputError(f"cannot reach {url}: {error}") from None
            try:
                return [
                    (item["index"], item["reason"]) for item in response.raise_for_status().json()["errors"]
                ]
            except (httpx.HTTPError, ValueError, LookupError, TypeError):
                answer = " ".join(response.text[:300].split())
                raise ForewarnError(f"{url} answered {response.status_code}: {answer}") from None

        yield deliver

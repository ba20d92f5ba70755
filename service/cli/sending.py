"""Events to a broker or to a `serve`."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from service.alarms.wording import counted
from service.cli.remote import Remote
from service.cli.terminal import note, progress_bar
from service.config.load import load_config
from service.config.model import Config
from service.config.settings import Settings
from service.engine.submitted import Tally, in_words
from service.errors import ForewarnError, InputError
from service.events.base import Event
from service.events.row_ids import RowIds, lacks_id
from service.files.located import Located

_BATCH = 1000

Deliver = Callable[[Sequence[Event]], list[tuple[int, str]]]
"""Sends a batch, and returns the index and reason of each event known to be refused."""


def destination(config: Path | None, broker: str | None, prefix: str | None, url: str | None) -> Config:
    loaded = load_config(config, broker=broker, prefix=prefix)
    if (broker and url) or not (loaded.service.broker or url):
        raise InputError("give either --broker HOST:PORT or --url URL")
    return loaded


def with_ids(items: Iterable[Located]) -> Iterator[Located]:
    ids = RowIds()
    return (item._replace(event=ids.named(item.event, item.file)) for item in items)


def send_events(
    events: Iterable[Located],
    total: int,
    settings: Settings,
    url: str | None,
    rate: float | None,
    warns_of_no_ids: bool = False,
) -> None:
    size = _BATCH if rate is None else max(1, min(_BATCH, int(rate / 10)))
    refusals, nameless = list[str](), 0
    with (
        _to_url(url) if url else _to_broker(settings) as deliver,
        progress_bar("Sending", total, long_from=0 if rate else 5000) as advance,
    ):
        began, remaining = time.monotonic(), iter(events)
        for start in range(0, total, size):
            if rate:
                time.sleep(max(0.0, began + start / rate - time.monotonic()))
            batch = list(itertools.islice(remaining, size))
            try:
                refused = deliver([item.event for item in batch])
            except ForewarnError as error:
                raise type(error)(
                    f"{error}{f' ({start:,} events were sent before)' if start else ''}"
                ) from None
            refusals += [f"{batch[index].place}: {reason}" for index, reason in refused]
            nameless += sum(lacks_id(item.event) for item in batch) if warns_of_no_ids else 0
            advance(size)
    note(f"Sent {counted(total, 'event')} to {url or settings.broker}.")
    if nameless:
        note(
            f"note: {counted(nameless, 'record')} had no id, and would count again if sent again."
            " With --skip-repeats from the first time, each counts once."
        )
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
    tally = Tally()
    with closing(Remote(url, "send")) as remote:

        def deliver(events: Sequence[Event]) -> list[tuple[int, str]]:
            receipt = remote.call("POST", "/v1/events", b"\n".join(event.to_json() for event in events))
            tally.add(events, receipt)
            return [(item["index"], item["reason"]) for item in receipt["errors"]]

        yield deliver
    if tally.unused:
        note(f"Not used: {in_words(tally.unused)}.")

"""The work of `forewarn dead-letters`."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from service.cli.remote import Remote
from service.cli.terminal import plain_table, print_table
from service.config.model import Config
from service.config.settings import Settings
from service.errors import InputError
from service.events.dead_letter import DeadLetter
from service.kafka.dead_letters import dead_letter_queue
from service.kafka.publisher import Publisher
from service.kafka.source_memory import TopicLog
from service.sources.decode import decoders_for
from service.sources.memory import Memory
from service.sources.resend import reread


def _letters(settings: Settings, url: str | None) -> Iterator[DeadLetter]:
    if url is None:
        with dead_letter_queue(settings) as queue:
            yield from (letter for batch in queue.batches() for letter in batch)
        return
    with closing(Remote(url, "read")) as remote:
        page = {"cursor": 0, "more": True, "dead_letters": []}
        while page["more"]:
            page = (answer := remote.call("GET", f"/v1/dead-letters?after={page['cursor']}"))
            yield from (
                DeadLetter(**item | {"value": item["value"].encode()}) for item in answer["dead_letters"]
            )


def _printable(value: bytes) -> str:
    """With no control character that could steer the terminal."""
    text = value.decode(errors="backslashreplace")
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def print_reasons(settings: Settings, url: str | None, out: Path | None) -> None:
    counts, examples = Counter[tuple[str, str]](), {}
    with ExitStack() as stack:
        try:
            file = stack.enter_context(out.open("wb")) if out else None
        except OSError as error:
            raise InputError(f"{out}: {error.strerror}") from None
        for letter in _letters(settings, url):
            general = letter.reason.partition(": ")[2] if letter.cause != "malformed" else letter.reason
            kind = (
                str(letter.cause),
                re.sub(r" \(got .*| at (line \d+ )?column \d+|[\x00-\x1f]", "", general),
            )
            counts[kind] += 1
            examples[kind] = f"{letter.origin}: {_printable(letter.value[:100])}"
            if file:
                file.write(b" ".join(letter.value.splitlines()) + b"\n")
    if not counts:
        print("No dead letters.")
        return
    rows = [(f"{count:,}", *kind, examples[kind]) for kind, count in counts.most_common(100)]
    print_table(plain_table((">Count", "Cause", "Reason", "Latest"), rows))


def _unseen(letters: list[DeadLetter], seen: set[str]) -> Iterator[DeadLetter]:
    """A worker that crashed may have written a record's dead letter twice."""
    for letter in letters:
        if letter.origin not in seen or "@" not in letter.origin:
            seen.add(letter.origin)
            yield letter


def resend_all(config: Config, url: str | None) -> None:
    sent = kept = 0
    if url:
        with closing(Remote(url, "operate")) as remote:
            answer = remote.call("POST", "/v1/dead-letters/resend")
        sent, kept = answer["sent"], answer["unusable"]
    else:
        with (
            dead_letter_queue(config.service) as queue,
            closing(Publisher(config.service)) as publisher,
            closing(TopicLog(config.service)) as log,
        ):
            seen, decoders = set[str](), decoders_for(config, Memory(log))
            for batch in queue.batches():
                events, unreadable = reread(_unseen(batch, seen), decoders)
                publisher.publish(events, unreadable)
                queue.mark_done()
                sent, kept = sent + len(events), kept + len(unreadable)
    print(f"Sent {sent:,} again; {kept:,} are still unusable.")

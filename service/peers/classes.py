"""Who belongs to which class, and each member's events in the order in which they became known."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

from service.config.model import Config
from service.config.rules import AssetRule, ProductRule
from service.errors import RefusedError
from service.events.base import Event, Stream
from service.events.freed_ids import FreedIds
from service.lives import standing

STREAMS = (Stream.FAILURES, Stream.WARRANTY)


class ClassKey(NamedTuple):
    stream: Stream
    tag: str
    name: str


@dataclass(slots=True)
class Member:
    name: str
    rule: AssetRule | ProductRule
    events: list[Event]
    tags: dict[str, str] = field(default_factory=dict)

    def in_order(self, timed: bool = True) -> list[tuple[float, Event]]:
        """With when each became known, or its usage. An event with neither follows all that came before it."""
        placed, furthest, freed = [], -math.inf, FreedIds[float]()
        for event in self.events:
            known = event.known_at if timed else event.usage
            placed.append((freed.placed(event, furthest if known is None else known), event))
            furthest = max(furthest, placed[-1][0])
        return sorted(placed, key=itemgetter(0))


def rule_of(config: Config, stream: Stream, subject: str) -> AssetRule | ProductRule | None:
    """None if its rules disagree, which its own monitor reports."""
    try:
        if stream is Stream.FAILURES:
            return config.layered(AssetRule, config.assets, asset=subject)
        return config.layered(ProductRule, config.products, product=subject)
    except RefusedError:
        return None


def class_of(config: Config, stream: Stream, subject: str, tags: Mapping[str, str]) -> ClassKey | None:
    rule = rule_of(config, stream, subject)
    name = rule and " ".join(tags.get(rule.peers_by, "").replace("\0", " ").split())  # A PLC pads with NUL.
    return ClassKey(stream, rule.peers_by, name) if rule and name else None


def classes_of(config: Config, events: Iterable[tuple[Stream, Event]]) -> dict[ClassKey, list[Member]]:
    """A member's whole history belongs to the class that its latest tag names. Members are in order of name."""
    by_subject: dict[tuple[Stream, str], list[Event]] = defaultdict(list)
    for stream, event in events:
        by_subject[stream, event.subject or ""].append(event)
    classes: dict[ClassKey, list[Member]] = defaultdict(list)
    for (stream, subject), own in sorted(by_subject.items(), key=itemgetter(0)):
        if rule := rule_of(config, stream, subject):
            member = Member(subject, rule, standing(own))
            for _, event in member.in_order(any(event.time for event in own)):
                member.tags |= event.tags or {}
            if key := class_of(config, stream, subject, member.tags):
                classes[key].append(member)
    return dict(sorted(classes.items(), key=itemgetter(0)))

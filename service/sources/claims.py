"""Keeping apart things that would get the same name. The first keeps it, and each later one gets a longer name."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from service.events.parse import EventError
from service.sources.influx import BUCKET
from service.sources.memory import Claim, Memory, Name
from service.sources.message import Labels

_log = logging.getLogger(__name__)
Thing = tuple[Name, Labels]
"""Its usual name, and all that tells it from others."""
_LONGEST_NAME = 256
_RIVALS_COMPARED = 20


class Claims:
    """One source's view of the memory, in which its `ignore_tags` tell nothing apart."""

    def __init__(self, memory: Memory, ignored: Collection[str], most: int) -> None:
        self._memory, self._ignored, self._most, self._seen = memory, set(ignored), most, 0
        self._names: dict[Thing, dict[str, Name]] = defaultdict(dict)
        """By bucket."""
        self._rivals: dict[Name, list[Labels]] = defaultdict(list)

    def name_of(self, thing: Thing) -> Name:
        """After `settle`."""
        if name := self._known(thing):
            return name
        if lack := self._memory.log.lack():
            raise EventError(f"{_shown(thing[0])} is the name of another series, and {lack}")
        raise EventError(
            f"{self._most:,} series have names already. If a tag changes with each message, add it to the"
            " source's ignore_tags; if not, raise most_series"
        )

    def settle(self, things: Iterable[Thing]) -> list[str]:
        """Give each a name, and return a sentence for each longer one. A claim that is lost is made again."""
        if not (wanted := [thing for thing in dict.fromkeys(things) if not self._known(thing)]):
            return []
        self._memory.refresh()
        notes = []
        while claims := list(self._proposed(wanted)):
            self._memory.claim(claims)
            notes += [
                f"More than one series would be called {_shown(claim.usual)}, so one is {_shown(claim.name)}."
                for claim in claims
                if not claim.adopts and claim.usual != claim.name == self._known((claim.usual, claim.labels))
            ]
        for note in notes:
            _log.warning("%s", note)
        return notes

    def _known(self, thing: Thing) -> Name | None:
        """A series with no bucket is the same as the first with one, so that it may move between routes."""
        for claim in self._memory.claims[self._seen :]:
            labels, bucket = self._telling(claim.labels)
            self._names[claim.usual, labels].setdefault(bucket, claim.name)
            self._rivals[claim.usual].append(claim.labels)
            self._seen += 1
        labels, bucket = self._telling(thing[1])
        found = self._names.get((thing[0], labels), {})
        return found.get(bucket) if bucket else next(iter(found.values()), None)

    def _telling(self, labels: Labels) -> tuple[Labels, str]:
        kept = {name: value for name, value in labels if name not in self._ignored}
        bucket = kept.pop(BUCKET, "")
        return tuple(kept.items()), bucket

    def _proposed(self, things: list[Thing]) -> Iterator[Claim]:
        """Where several come at once, the usual name is right for none of them."""
        newcomers: dict[Name, dict[tuple[Labels, str], Labels]] = defaultdict(dict)
        unknown = [thing for thing in things if not self._known(thing)]
        for usual, labels in unknown[: max(self._most - len(self._memory.claims), 0)]:
            telling = self._telling(labels)
            if (
                name := self._names.get((usual, telling[0]), {}).get("")
            ) and name not in self._memory.adopted:
                yield Claim(usual, labels, name, adopts=True)
            else:
                newcomers[usual].setdefault(telling, labels)
        for usual, own in newcomers.items():
            everyone, earlier = list(own.values()), self._rivals.get(usual, [])
            is_free = not earlier and usual not in self._memory.taken
            if is_free and (len(own) == 1 or self._memory.log.lack()):
                yield Claim(usual, everyone[0], usual)
            elif not self._memory.log.lack():
                rivals = [dict(each) for each in earlier[:_RIVALS_COMPARED] + everyone[:_RIVALS_COMPARED]]
                for labels in everyone:
                    names = self._longer_names(usual, labels, rivals)
                    yield Claim(usual, labels, next(name for name in names if name not in self._memory.taken))

    def _longer_names(self, usual: Name, labels: Labels, rivals: list[dict[str, str]]) -> Iterator[Name]:
        (asset, sensor), own = usual, {name: value for name, value in labels if name not in self._ignored}
        if sensor:
            differing = [
                f"{name}={own[name]}" for name in own if any(own[name] != r.get(name) for r in rivals)
            ]
            texts = [f"{sensor} ({', '.join(differing) or 'untagged'})"]
        else:
            path = [own[level] for level in ("group", "node", "device") if level in own]
            path = path or [own.get("topic", ""), asset]
            is_node_enough = sum(each.get("node") == own.get("node") for each in rivals) < 2
            texts = ["/".join(path[-2:]), "/".join(path)][not is_node_enough :]
        mark = hashlib.sha256(repr((usual, labels)).encode()).hexdigest()[:16]
        texts = ["".join(filter(str.isprintable, text)).strip() for text in texts]
        for text in [*texts, f"{texts[-1][: _LONGEST_NAME - 18]} #{mark}"]:
            if 0 < len(text) <= _LONGEST_NAME and text != (sensor or asset):
                yield (asset, text) if sensor else (text, "")


def _shown(name: Name) -> str:
    return repr(" ".join(filter(None, name)))

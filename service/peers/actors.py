"""The `bad_actor` monitor: members that are worse than their class by more than members differ, and by enough to
matter.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from detectors.peers import chance_among_peers
from detectors.warranty import filtered_rate
from service.alarms import wording
from service.alarms.episodes import Finding
from service.alarms.model import Severity
from service.config.rules import PeerRule
from service.peers.census import Census, Scale
from service.peers.classes import ClassKey

_LEAST_FAILURES, _LEAST_MEMBERS = 3, 3
_LOOKS = 30.0
"""The budget is divided by this, as a member is looked at after each of its failures, and real spreads have heavier
tails than a gamma. It keeps the budget on simulated log-normal classes.
"""
_CRITICAL, _FADED = 1e-3, 100.0
_RECOVERED = math.log(1000)


@dataclass(frozen=True)
class Comparison:
    """One life among its peers. `usual` is the failures of an ordinary member with its exposure."""

    life: int
    failures: float
    exposure: float
    usual: float
    variation: float
    peers: int
    p_value: float

    @property
    def ratio(self) -> float:
        return self.failures / max(self.usual, 1e-9)

    def severity(self, rule: PeerRule) -> Severity | None:
        level = rule.bad_actor_chance / _LOOKS
        if self.p_value > level or self.ratio < rule.bad_actor_ratio or self.failures < _LEAST_FAILURES:
            return None
        return (
            "critical"
            if self.p_value <= _CRITICAL * level and self.ratio >= 2 * rule.bad_actor_ratio
            else "warning"
        )

    def has_faded(self, rule: PeerRule) -> bool:
        return (
            self.p_value > _FADED * rule.bad_actor_chance / _LOOKS or self.ratio < rule.bad_actor_ratio**0.5
        )

    def evidence(self, key: ClassKey, scale: Scale, rule: PeerRule) -> dict[str, Any]:
        exposure = max(self.exposure, 1e-9)
        return {
            "class": key.name,
            "peers_by": key.tag,
            "members": f"{scale.noun}s",
            "peers": self.peers,
            "observed": int(self.failures),
            "expected": self.usual,
            "ratio": self.ratio,
            "rate": asdict(filtered_rate([exposure], [self.failures])),
            "rate_per": scale.unit,
            "variation": self.variation,
            "budget": {"chance": rule.bad_actor_chance},
        }

    def summary(self, subject: str, key: ClassKey, scale: Scale, rule: PeerRule) -> str:
        # With few failures among the peers, their variation is no more than the prior's.
        spread = (
            f", which differ by about {self.variation:.0%}"
            if self.usual >= 1 and self.usual * self.peers >= 20
            else ""
        )
        return (
            f"{subject} fails {wording.number(self.ratio, 2)} times as often as its class, {key.name}: "
            f"{wording.counted(self.failures, scale.failure)} against {wording.number(self.usual, 2)} expected from "
            f"its {wording.counted(self.peers, 'peer')}{spread}; chance alone "
            f"names at most {wording.number(100 * rule.bad_actor_chance)}% of healthy {scale.noun}s."
        )


def comparisons(
    census: Census, suspects: np.typing.NDArray[np.bool_], named: Sequence[int] = ()
) -> list[Comparison]:
    """Of those `named`, and of the `suspects` that would stand out even if all members were alike."""
    failures, expected = census.failures, census.expected
    members = int(np.count_nonzero(expected > 0))
    if members < _LEAST_MEMBERS:
        return []
    some = np.flatnonzero(suspects & (failures >= _LEAST_FAILURES) & (failures > expected) & (expected > 0))
    others = (failures.sum() - failures[some]) / np.maximum(expected.sum() - expected[some], 1e-9)
    some = some[special.gammainc(failures[some], expected[some] * others / 2) < 0.01]
    chosen = np.union1d(some, [life for life in named if expected[life] > 0]).astype(np.int64)
    if not chosen.size:
        return []
    # A repair that does not take gives one run of failures. A bad actor stands out even if that run counts as one.
    clumping, repeats = census.bursts()
    lasting = (failures - repeats) / clumping
    p_values, means, variations = chance_among_peers(lasting, expected, chosen)
    means = means * (failures.sum() + 0.5) / (lasting.sum() + 0.5)
    rows = zip(chosen.tolist(), p_values.tolist(), means.tolist(), variations.tolist(), strict=True)
    return [
        Comparison(
            life, float(failures[life]), float(census.exposure[life]), usual, variation, members - 1, p_value
        )
        for life, p_value, usual, variation in rows
    ]


@dataclass(slots=True)
class _Named:
    comparison: Comparison
    """At the last look."""
    is_open: bool = True
    evidence: float = 0.0
    """That it has changed since: while open, to its class's rate, and afterwards back again."""


class BadActors:
    """A member that is put right keeps its bad record. So it is cleared, and named again, by what it has done since."""

    def __init__(self, key: ClassKey, scale: Scale, names: list[str], rules: list[PeerRule]) -> None:
        self._key, self._scale, self._names, self._rules = key, scale, names, rules
        self._before = np.zeros(len(names))
        self.named: dict[int, _Named] = {}

    def take_over(self, earlier: "BadActors") -> None:
        """Go on from where it stands. Names are in order, and lives with no past may have come or gone between them."""

        def place(life: int) -> int:
            name = earlier._names[life]
            return bisect_left(self._names, name) + life - bisect_left(earlier._names, name)

        if self._names == earlier._names:
            self._before = earlier._before
        else:
            failed = np.flatnonzero(earlier._before)
            self._before[[place(life) for life in failed.tolist()]] = earlier._before[failed]
        self.named = {place(life): replace(named) for life, named in earlier.named.items()}

    def look(self, census: Census) -> Iterator[tuple[int, Finding]]:
        suspects = (census.failures > self._before) & ~census.has_ended
        self._before = census.failures
        found = {each.life: each for each in comparisons(census, suspects, list(self.named))}
        for life in sorted(found.keys() | self.named.keys()):
            comparison, rule = found.get(life), self._rules[life]
            if life in self.named and (
                ending := self._ending(life, comparison, bool(census.has_ended[life]))
            ):
                p_value = comparison.p_value if comparison and not census.has_ended[life] else None
                yield life, Finding("bad_actor", "bad_actor", None, p_value, f"{self._names[life]} {ending}.")
            elif comparison and (severity := comparison.severity(rule)) and suspects[life]:
                named = self.named.setdefault(life, _Named(comparison))
                if named.is_open:
                    summary = comparison.summary(self._names[life], self._key, self._scale, rule)
                    evidence = comparison.evidence(self._key, self._scale, rule)
                    yield (
                        life,
                        Finding("bad_actor", "bad_actor", severity, comparison.p_value, summary, evidence),
                    )

    def _ending(self, life: int, comparison: Comparison | None, has_ended: bool) -> str | None:
        if has_ended or comparison is None or comparison.has_faded(self._rules[life]):
            del self.named[life]
            return (
                "was reset, or is no longer observed"
                if has_ended
                else f"no longer stands out in its class, {self._key.name}"
            )
        named = self.named[life]
        before, ratio = named.comparison, min(max(comparison.ratio, 2.0), 4.0)
        usual = max(comparison.usual - before.usual, 0) if comparison.exposure > before.exposure else 0.0
        change = (ratio - 1) * usual - max(comparison.failures - before.failures, 0) * math.log(ratio)
        named.comparison, named.evidence = (
            comparison,
            max(named.evidence + (change if named.is_open else -change), 0),
        )
        if named.evidence >= _RECOVERED:
            named.is_open, named.evidence = not named.is_open, 0.0
        return None if named.is_open else f"has lately failed no more than its class, {self._key.name}"

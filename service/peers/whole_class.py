"""The `class_rate` monitor: the class as a whole is failing more often than it did."""

from dataclasses import dataclass, replace

from detectors._numeric import Floats
from detectors.peers import Rise, find_rise, has_fallen_back
from detectors.warranty.scheme import count_tail
from service.alarms import wording
from service.alarms.episodes import Finding
from service.alarms.model import Severity
from service.config.rules import PeerRule
from service.peers.census import Census, Scale
from service.peers.classes import ClassKey

_MEMORY_YEARS = 3
_CRITICAL, _CRITICAL_RATIO = 1e-3, 2.0
_SHARED_LOOKS = 3.0
"""Successive looks and windows share most of their evidence, so this many are worth one."""
_SHARED = 0.1
"""Without its worst member the rise must still have this p-value, or it is that member's and not the class's."""


@dataclass(slots=True)
class _Open:
    onset: int
    rise: Rise
    last_seen: int


class WholeClass:
    def __init__(self, key: ClassKey, scale: Scale, edges: Floats, rule: PeerRule) -> None:
        self._key, self._scale, self._edges, self._rule = key, scale, edges, rule
        self._memory = _MEMORY_YEARS * scale.periods_a_year
        self._shortest = max(scale.periods_a_year // 12, 2)
        self._open: _Open | None = None
        self._since = 0
        """The periods before this belong to an episode that has resolved, and open no other."""

    def take_over(self, earlier: "WholeClass") -> None:
        """Go on from where it stands."""
        self._open, self._since = earlier._open and replace(earlier._open), earlier._since

    def look(self, census: Census) -> Finding | None:
        count = census.failures_by_period.size
        if self._open and (ending := self._ending(self._open, census)):
            p_value = None if census.has_ended.all() else self._latest_chance(self._open.rise, census)
            self._open, self._since = None, count
            return Finding("class_rate", "class_rate", None, p_value, f"The class {self._key.name} {ending}.")
        windows = [window for window in self._scale.windows if window <= count - self._since]
        if not windows or census.has_ended.all():
            return None
        level = _SHARED_LOOKS / (self._rule.class_every_years * self._scale.periods_a_year)
        rise = find_rise(census.failures_by_period, census.exposure_by_period, windows, self._memory, level)
        if not (
            rise
            and find_rise(
                census.without_worst(rise.periods),
                census.exposure_by_period,
                [rise.periods],
                self._memory,
                _SHARED,
            )
        ):
            return None
        self._open = self._open or _Open(count - rise.periods, rise, count)
        self._open.last_seen = count
        is_critical = rise.p_value <= _CRITICAL * level and rise.observed >= _CRITICAL_RATIO * rise.expected
        return self._finding(rise, census, "critical" if is_critical else "warning")

    def _latest_chance(self, rise: Rise, census: Census) -> float:
        """Of the last few periods' failures, at the rate from before the rise."""
        latest = slice(-self._shortest, None)
        mean = rise.rate_before * census.exposure_by_period[latest].sum()
        return count_tail(census.failures_by_period[latest].sum(), mean, mean * rise.dispersion)

    def _ending(self, episode: _Open, census: Census) -> str | None:
        if census.has_ended.all():
            return "is no longer observed"
        rise, failures = episode.rise, census.failures_by_period[episode.onset :]
        exposure = census.exposure_by_period[episode.onset :]
        # If it had no failure before, its old rate is still taken to be something.
        expected = (
            max(rise.rate_before, rise.observed / 8 / max(exposure[: rise.periods].sum(), 1e-9)) * exposure
        )
        ratio = min(max(rise.observed / expected[: rise.periods].sum(), 1.5), 4.0)
        if failures.sum() <= 1.2 * expected.sum() or has_fallen_back(
            failures, expected, ratio, rise.dispersion, self._shortest
        ):
            return f"is back near its earlier rate of {self._scale.failure}s"
        if census.failures_by_period.size - episode.last_seen > self._memory:
            return f"has had its higher rate of {self._scale.failure}s for years, and that is now taken as its normal"
        return None

    def _finding(self, rise: Rise, census: Census, severity: Severity) -> Finding:
        count, scale, years = census.failures_by_period.size, self._scale, self._rule.class_every_years
        onset, length = (
            float(self._edges[count - rise.periods]),
            float(self._edges[count] - self._edges[count - rise.periods]),
        )
        remark = f" ({scale.remark})" if scale.remark else ""
        summary = (
            f"The class {self._key.name} is failing more often: {wording.counted(rise.observed, scale.failure)} in the "
            f"{wording.length(length, True)} since {wording.moment(onset, True)}, against "
            f"{wording.number(rise.expected, 2)} expected at its earlier rate{remark}; chance alone raises such an "
            f"alarm at most once in {wording.counted(years, 'year')}."
        )
        evidence = {
            "class": self._key.name,
            "peers_by": self._key.tag,
            "members": scale.noun + "s",
            "onset": wording.position_field(onset, True),
            "window": length,
            "observed": int(rise.observed),
            "expected": rise.expected,
            "dispersion": rise.dispersion,
            "budget": {"years": years},
        }
        return Finding("class_rate", "class_rate", severity, rise.p_value, summary, evidence)

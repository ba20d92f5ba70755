"""How close a history with no alarms came to one."""

from collections.abc import Iterator
from dataclasses import replace

from service.alarms.model import SeriesKey, Status
from service.alarms.wording import counted, length, moment
from service.config.model import Config
from service.engine.shard import Shard
from service.events.base import Stream
from service.monitors.failures.look import judge, view_of
from service.monitors.registry import MONITORS

Miss = tuple[float, str]
"""The share of the way to a warning, and a sentence."""


def nearest_misses(shard: Shard, statuses: list[Status], config: Config) -> list[str]:
    """One for each kind of series."""
    watched = [status for status in statuses if status.phase != "warming_up"]
    kinds = (
        (miss for s in watched if s.stream is Stream.FAILURES for miss in _of_failures(shard, s.key, config)),
        (
            miss
            for s in watched
            if s.sensor and "false_per_month" in s.figures
            for miss in _of_a_sensor(shard, s.key)
        ),
        (miss for s in watched if s.stream is Stream.WARRANTY for miss in _of_a_product(s)),
    )
    return [text for share, text in (max(misses, default=(0.0, "")) for misses in kinds) if share]


def _of_failures(shard: Shard, key: SeriesKey, config: Config) -> Iterator[Miss]:
    """At each of the failures that it remembers."""
    rule = MONITORS[key.stream].rule(config, key)
    view = view_of(shard.series[key].body, rule, None, float("inf"), None)
    for count in range(2, view.times.size + 1) if not rule.by_mode else ():
        verdict = judge(
            replace(view, positions=view.positions[: count + 1], times=view.times[:count]), rule, False
        )
        if verdict.failures and (share := verdict.score / verdict.threshold) < 1:
            window = length(
                float(view.positions[count] - view.positions[count - verdict.failures]), view.timed
            )
            when = f"{'on' if view.timed else 'at'} {moment(float(view.positions[count]), view.timed)}"
            failures = f"{counted(verdict.failures, 'failure')} in {window}"
            yield (
                share,
                f"{key.subject} {when}: {failures} gave {share:.0%} of the evidence that a warning needs.",
            )


def _of_a_sensor(shard: Shard, key: SeriesKey) -> Iterator[Miss]:
    """At its last reading, since a sensor does not remember its past departures."""
    group = shard.series[shard.home(key)].body
    departure = group.sensor(group.slots[key.sensor]).departure
    if (share := abs(departure)) < 1:
        side = "above" if departure > 0 else "below"
        yield (
            share,
            f"{key.subject} {key.sensor} ends {side} its reference, {share:.0%} of the way to a warning.",
        )


def _of_a_product(status: Status) -> Iterator[Miss]:
    if (p_value := status.figures.get("p_value")) is not None:
        yield (
            1 - p_value,
            f"{status.subject} has the most claims for its exposure, with a p-value of {p_value:.2g}.",
        )

"""A history's machines, each with the summary of its readings and its log."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.columns import FIRST_TIME, Readings, Records
from service.events.readings import Reading
from service.files.history import History
from service.lives import asset_rule
from service.monitors.sensors.rule import is_screened, is_valid, rule_or_none
from service.outlook.members import Member, is_in_log, machine_tags
from service.outlook.summaries import NO_SUMMARY, Cells, Summary, joined, periods_of, summary_of


class _Sums(NamedTuple):
    """Of one block: a row for each machine and period, in that order. `starts` finds its sensors in the sums."""

    machines: Ints
    cells: Cells
    starts: Ints
    sums: Floats
    counts: np.typing.NDArray[np.float32]


class Machines:
    """A first pass finds the logs, the sensors and the tags. `members` then reads the values."""

    def __init__(self, history: History, blocks: Callable[[], Iterable[Readings]], config: Config) -> None:
        self._history, self._blocks, self._config = history, blocks, config
        self.logs = defaultdict[str, list[Event]](list)
        self.sensors = defaultdict[str, dict[str, dict[str, str]]](dict)
        """Each machine's, with their tags."""
        for label in history.labels.readings:
            self._note(label)
        for block in blocks():
            for event in self._whole(block).values():
                if isinstance(event, Reading):
                    self._note(event)
                elif event.subject and is_in_log(event):
                    self.logs[event.subject].append(event)

    def _note(self, reading: Reading) -> None:
        if reading.state is None:
            self.sensors[reading.asset].setdefault(reading.sensor, {}).update(reading.tags or {})

    def _whole(self, block: Readings) -> dict[int, Event]:
        return {
            at: self._history.located(block, at).event
            for at in np.flatnonzero(block.records["label"] < 0).tolist()
        }

    def tags(self, name: str) -> dict[str, str]:
        return machine_tags(self.sensors.get(name, {}).values(), self.logs.get(name, ()))

    def members(self, names: Sequence[str], step: float | None = None) -> list[Member]:
        """`step` takes the place of each one's `summary_every`."""
        sensors = [sorted(self.sensors.get(name, ())) for name in names]
        places = [(machine, column) for machine, own in enumerate(sensors) for column in range(len(own))]
        series = {(names[machine], sensors[machine][column]): n for n, (machine, column) in enumerate(places)}
        steps = np.array([step or asset_rule(self._config, name).summary_every for name in names])
        layout = (
            np.array(places, np.int64).reshape(-1, 2).T,
            np.array(list(map(len, sensors)), np.int64),
            steps,
        )
        blocks = [_summed(records, *layout) for records in self._usable(series)] if series else []
        bounds = [np.searchsorted(each.machines, np.arange(len(names) + 1)).tolist() for each in blocks]
        return [
            Member(
                name,
                _summary(own, [(b, ends[n], ends[n + 1]) for b, ends in zip(blocks, bounds, strict=True)]),
                self.logs.get(name, []),
                self.tags(name),
                self._config,
            )
            for n, (name, own) in enumerate(zip(names, sensors, strict=True))
        ]

    def _usable(self, series: dict[tuple[str, str], int]) -> Iterable[Records]:
        """Series by series, each in order and without repeats. A record's `label` is its series, and `good` says
        whether it is history.
        """
        labels = self._history.labels.readings
        numbers = np.array(
            [*(-1 if each.state else series.get((each.asset, each.sensor), -1) for each in labels), -1, -1],
            np.int32,
        )
        is_history, reached = (
            np.array([*(each.backfill for each in labels), False, False]),
            np.full(len(series), np.iinfo(np.int64).min),
        )
        rules = (
            rule_or_none(self._config, SeriesKey(Stream.READINGS, *key))
            for key in series
            if self._config.sensors
        )
        screened = {number: rule for number, rule in enumerate(rules) if rule and is_screened(rule)}
        for block in self._blocks():
            records = block.records.copy()
            values = np.where(records["good"], records["value"], np.nan)
            records["label"], records["good"], records["value"] = (
                numbers[records["label"]],
                is_history[records["label"]],
                values,
            )
            for at, event in self._whole(block).items():
                if isinstance(event, Reading) and event.good and event.value is not None:
                    number = series.get((event.asset, event.sensor), -1)
                    records[["label", "good", "value"]][at] = number, event.backfill, event.value
            is_kept = (records["label"] >= 0) & ~np.isnan(records["value"])
            rows = np.flatnonzero(is_kept & np.isin(records["label"], list(screened)))
            is_kept[rows] = [
                is_valid(screened[label], value)
                for label, value in records[["label", "value"]][rows].tolist()
            ]
            rows = np.flatnonzero(is_kept)
            records = records.take(rows[np.argsort(records["label"][rows], kind="stable")])
            own, orders = records["label"], records["order"]
            is_new = (orders > reached[own]) & (
                (np.diff(own, prepend=-1) != 0) | (np.diff(orders, prepend=0) != 0)
            )
            reached[own] = orders
            if is_new.any():
                yield records if is_new.all() else records[is_new]


def _summed(records: Records, places: Ints, widths: Ints, steps: Floats) -> _Sums:
    (machines, columns), orders = places[:, records["label"]], records["order"]
    periods = periods_of(orders, steps[machines])
    distinct = np.unique(periods[np.append(True, periods[1:] != periods[:-1])])
    keys, rows = np.unique(machines * distinct.size + np.searchsorted(distinct, periods), return_inverse=True)
    starts = np.append(0, np.cumsum(widths[keys // distinct.size]))
    sums, counts = (
        np.bincount(starts[rows] + columns, weights, starts[-1]) for weights in (records["value"], None)
    )
    latest, usages = np.full(keys.size, np.iinfo(np.int64).min), np.full(keys.size, np.nan)
    np.maximum.at(latest, rows, orders)
    np.fmax.at(usages, rows, records["usage"])
    is_history = np.bincount(rows, ~records["good"]) == 0
    times = np.where(latest > FIRST_TIME, latest / 1e6, np.nan)
    cells = Cells(
        distinct[keys % distinct.size], times, usages, is_history, np.empty((keys.size, 0), np.float32)
    )
    return _Sums(keys // distinct.size, cells, starts, sums.astype(np.float64), counts.astype(np.float32))


def _summary(sensors: list[str], parts: list[tuple[_Sums, int, int]]) -> Summary:
    """A period may lie in several blocks."""
    if not (parts := [part for part in parts if part[1] < part[2]]):
        return NO_SUMMARY
    pieces = [(each, slice(each.starts[a], each.starts[b])) for each, a, b in parts]
    sums = np.concatenate([each.sums[own] for each, own in pieces]).reshape(-1, len(sensors))
    counts = np.concatenate([each.counts[own] for each, own in pieces]).reshape(-1, len(sensors))
    return summary_of(sensors, joined([each.cells.only(slice(a, b)) for each, a, b in parts]), sums, counts)

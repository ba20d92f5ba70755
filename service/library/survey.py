"""A first look at a history, before a backtest replays it: its machines, their logs, and the axis that they share."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from service.alarms.wording import counted, some_of
from service.backtest.names import join_logs
from service.backtest.terms import shared_axes
from service.errors import InputError
from service.events.base import Event, Stream
from service.events.columns import FIRST_TIME, Readings
from service.events.control import Reset, Retire
from service.events.failures import Failure
from service.events.readings import Reading
from service.files.history import OF_SENSORS, History
from service.files.layout import Layout
from service.lives import is_new_meter

_EXAMPLES = 4


class Measured(NamedTuple):
    """One machine's good readings, in order. `columns` are places in its list of sensors."""

    asset: str
    positions: Floats
    columns: Ints
    values: Floats


class Survey:
    def __init__(self, history: History) -> None:
        self.history = history
        self.sensors: dict[str, list[str]] = {}
        self.logs: dict[str, list[Event]] = defaultdict(list)
        """Each asset's failures and what steers them, and the resets of its sensors."""
        self.meters_restarted: set[str] = set()
        self._places: dict[tuple[str, str], tuple[int, int]] = {}
        self._numbers: dict[str, int] = {}
        self._labelled = np.array(
            [(-1, -1) if each.state else self._place(each) for each in history.labels.readings], np.int64
        ).reshape(-1, 2)
        self._extents: dict[bool, dict[str, tuple[float, float]]] = {True: {}, False: {}}
        for block in history.blocks():
            for event in self._whole(block, block.records["label"] < 0).values():
                if isinstance(event, Reading):
                    if event.state is None:
                        self._place(event)
                elif event.subject and (Stream.FAILURES in event.streams or _renews_sensor(event)):
                    if is_new_meter(event) and self.logs[event.subject]:
                        self.meters_restarted.add(event.subject)
                    self.logs[event.subject].append(event)
            for timed, extents in self._extents.items():
                for asset, positions, _, _ in self.measured(block, timed):
                    first, last = extents.get(asset, (np.inf, -np.inf))
                    extents[asset] = min(first, float(positions[0])), max(last, float(positions[-1]))

    def extents(self, timed: bool) -> dict[str, tuple[float, float]]:
        """Each machine's first and last reading."""
        return self._extents[timed]

    def failures(self) -> Iterator[Failure]:
        return (event for log in self.logs.values() for event in log if isinstance(event, Failure))

    def measured(self, block: Readings, timed: bool) -> Iterator[Measured]:
        records, labels = block.records, block.records["label"]
        positions = records["usage"]
        if timed:
            positions = np.where(records["order"] > FIRST_TIME, records["order"] / 1e6, np.nan)
        is_placed = ~np.isnan(positions)
        values = np.where(records["good"], records["value"], np.nan)
        places = np.vstack([self._labelled, [[-1, -1]] * 2])  # Other events have labels -1 and -2.
        machines, columns = places[:, 0].astype(np.int32)[labels], places[:, 1].astype(np.int32)[labels]
        for at, event in self._whole(block, is_placed & (labels == OF_SENSORS)).items():
            if isinstance(event, Reading) and event.good and event.value is not None:
                (machines[at], columns[at]), values[at] = self._place(event), event.value
        kept = np.flatnonzero(is_placed & ~np.isnan(values))
        narrow = machines[kept].astype(np.min_scalar_type(len(self.sensors)))  # NumPy sorts these far faster.
        kept, names = kept[np.argsort(narrow, kind="stable")], list(self.sensors)
        for rows in np.split(kept, np.flatnonzero(np.diff(machines[kept])) + 1) if kept.size else ():
            name, usages = names[machines[rows[0]]], positions[rows]
            if not timed and (usages[1:] < usages[:-1] / 2).any():
                self.meters_restarted.add(name)
            in_order = rows if timed else rows[np.argsort(usages, kind="stable")]
            yield Measured(name, positions[in_order], columns[in_order], values[in_order])

    def match_names(self, layout: Layout) -> None:
        self._require_both()
        match_names(self.logs, self.sensors, layout)

    def axes(self) -> tuple[bool, bool]:
        """Whether most failures can be placed among their machine's readings by time, and whether by usage."""
        return shared_axis(self.logs, self._extents)

    def _require_both(self) -> None:
        sheets = "If both are in one workbook, give --sheet for each"
        if not self.sensors:
            raise InputError(
                "a backtest needs readings as well as failures, and these hold none."
                f" The command forewarn inspect shows how each file was read. {sheets}"
            )
        if not any(self.failures()):
            raise InputError(
                "a backtest needs failures as well as readings, and these hold none. Add the failure log, as in"
                f" forewarn backtest readings.csv failures.csv. {sheets}"
            )

    def _place(self, reading: Reading) -> tuple[int, int]:
        """The number of its machine, and of its sensor within that."""
        if (key := (reading.asset, reading.sensor)) not in self._places:
            sensors = self.sensors.setdefault(reading.asset, [])
            self._places[key] = self._numbers.setdefault(reading.asset, len(self._numbers)), len(sensors)
            sensors.append(reading.sensor)
        return self._places[key]

    def _whole(self, block: Readings, chosen: np.typing.NDArray[np.bool_]) -> dict[int, Event]:
        return {at: self.history.located(block, at).event for at in np.flatnonzero(chosen).tolist()}


def match_names(logs: dict[str, list[Event]], sensors: Collection[str], layout: Layout) -> None:
    """Give each log to the machine whose readings it goes with, and say which have none."""
    moved = join_logs(logs, sensors)
    failed = list(dict.fromkeys(e.asset for log in logs.values() for e in log if isinstance(e, Failure)))
    unmatched = [name for name in failed if name not in sensors and name not in moved]
    if len(unmatched) == len(failed):
        rename = "rename a machine with --recode asset:OLD=NEW"
        if len(failed) == len(sensors) == 1:
            rename = "give --set asset=NAME if both are of one machine"
        raise InputError(
            f"no machine has both failures and readings. The failures are of {_examples(failed)}, and the"
            f" readings of {_examples(list(sensors))}. Name the right column with --map asset=COLUMN, or"
            f" {rename}"
        )
    if matched := [f"{name!r} is {spelling!r}" for name, spelling in moved.items()]:
        layout.say(
            "names that differ only in case, spaces or a number's zeros are taken for one machine:"
            f" {some_of(matched, _EXAMPLES)}"
        )
    if unmatched:
        layout.doubt(
            f"{counted(len(unmatched), 'machine')} with failures {'has' if len(unmatched) == 1 else 'have'} no"
            f" readings: {_examples(unmatched)}. If that is another spelling, give --recode asset:OLD=NEW"
        )


def shared_axis(
    logs: Mapping[str, Iterable[Event]], read: Mapping[bool, Collection[str]]
) -> tuple[bool, bool]:
    """As `shared_axes`, but there must be one."""
    if not any(axes := shared_axes(logs, read)):
        has, lacks = ("dates", "usage") if read[True] else ("usage", "dates")
        raise InputError(
            f"the readings have only {has} and the failures only {lacks}, so they cannot be held against each"
            " other. If one file has both, name the other column with --map time=COLUMN or --map usage=COLUMN"
        )
    return axes


def _renews_sensor(event: Event) -> bool:
    return isinstance(event, Reset | Retire) and event.sensor is not None


def _examples(names: list[str]) -> str:
    return some_of(list(map(repr, sorted(names))), _EXAMPLES)

"""The backtest of the live plant, from the cases and failures that are stored."""

from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from service.alarms.model import SeriesKey
from service.backtest.card import Scorecard, scorecard
from service.backtest.machines import SCORED, Repair, cases_by_machine
from service.backtest.names import join_logs
from service.backtest.plant import prepare
from service.backtest.score import Score, score
from service.backtest.terms import Question, shared_axes
from service.events.base import Event, Stream
from service.jobs.context import Context
from service.jobs.measurements import measurements
from service.storage.alarms import alarms_by
from service.storage.cases.log import repairs
from service.storage.history import failure_logs
from service.storage.measured import COUNT, TIME, USAGE, along
from service.storage.statuses import sensors_by_machine, status_of

_MOST_SENSORS = 8


class _Archived(NamedTuple):
    """Of one machine: its readings' times (True) and usages (False), and the dated repairs of its sensors."""

    places: dict[bool, Floats]
    repairs: list[Repair]


def scorecard_of(service: Context, asset: str | None = None) -> Scorecard:
    """On the usual terms: of one machine, or of them all."""
    return scored_by(service, Question(), asset)[0]


def scored_by(service: Context, question: Question, only: str | None = None) -> tuple[Scorecard, Score]:
    database = service.database
    with database.snapshot():
        logs, sensors = failure_logs(database), sensors_by_machine(database)
        alarms, repaired = alarms_by(database, SCORED), repairs(database)
    join_logs(logs, sensors)
    if only is not None:
        logs, sensors = {only: logs.get(only, [])}, {only: sensors.get(only, {})}
    told = {(alarm.subject, alarm.sensor) for alarm in alarms}
    archived = {
        asset: _archived(service, asset, _telling(asset, own, told)) for asset, own in sensors.items()
    }
    timed = question.is_timed(*_axes(logs, archived))
    positions = {asset: each.places[timed] for asset, each in archived.items() if each.places[timed].size}
    for asset, at, its_sensors in repaired:
        if asset in archived:
            archived[asset].repairs.append(Repair(at, frozenset(its_sensors) or None))
    dated = {asset: each.repairs for asset, each in archived.items() if timed}
    extents = {name: (float(at[0]), float(at[-1])) for name, at in positions.items()}
    machines, terms = prepare(question, timed, service.config, extents, sensors, logs, dated)
    for name, read in positions.items():
        machines[name].coverage.add(read)
    # A `retire` deletes the readings, and without those nothing can be said of the old machine's cases.
    cases = {
        name: [case for case in its_cases if case.messages[0].at >= extents[name][0]]
        for name, its_cases in cases_by_machine(alarms, timed).items()
        if name in extents
    }
    found = score(list(machines.values()), cases, terms)
    return scorecard(found, {}, terms), found


def _telling(asset: str, last_days: dict[str, int | None], told: set[tuple[str, str | None]]) -> set[str]:
    """Reading every sensor's archive would take too long. Those that alarmed, and the longest read of those that
    stopped on each day, say as well when a machine was watched.
    """
    longest: dict[int | None, str] = {}
    for sensor, day in last_days.items():
        longest.setdefault(day, sensor)
    return {*list(longest.values())[:_MOST_SENSORS], *(each for each in last_days if (asset, each) in told)}


def _archived(service: Context, asset: str, sensors: set[str]) -> _Archived:
    found, resets = [np.empty((0, 6))], list[Repair]()
    for sensor in sensors:
        if status := status_of(service.database, SeriesKey(Stream.READINGS, asset, sensor)):
            kept = service.archive.points(asset, sensor)
            found.append(measurements(service, status, kept))
            dates = kept[(kept[:, COUNT] == 0) & ~np.isnan(kept[:, TIME]), TIME]
            resets += [Repair(at, frozenset([sensor])) for at in dates.tolist()]
    points = np.vstack(found)
    places = {
        timed: np.unique(along(points, axis)[:, axis]) for timed, axis in ((True, TIME), (False, USAGE))
    }
    return _Archived(places, resets)


def _axes(logs: dict[str, list[Event]], archived: dict[str, _Archived]) -> tuple[bool, bool]:
    """With no failures to go by, the readings decide; and with no readings, time."""
    read = {
        timed: {name for name, each in archived.items() if each.places[timed].size} for timed in (True, False)
    }
    has_times, has_usages = shared_axes(logs, read)
    if has_times or has_usages:
        return has_times, has_usages
    return len(read[True]) >= len(read[False]), bool(read[False])

"""A plant made ready for scoring, whether it comes from files or from the database."""

from collections.abc import Iterable, Mapping, Sequence

from service.backtest.machines import Machine, Repair, machine_of
from service.backtest.terms import Question, Terms
from service.config.model import Config
from service.events.base import Event

Extents = Mapping[str, tuple[float, float]]
"""Each machine's first and last reading."""


def prepare(
    question: Question,
    timed: bool,
    config: Config,
    extents: Extents,
    sensors: Mapping[str, Iterable[str]],
    logs: Mapping[str, Sequence[Event]],
    repaired: Mapping[str, Iterable[Repair]],
) -> tuple[dict[str, Machine], Terms]:
    """Every machine that has readings or a log. Their readings are still to be added to their coverage."""
    machines = {
        name: machine_of(
            name, sensors.get(name, ()), logs.get(name, ()), config, timed, repaired.get(name, ())
        )
        for name in sorted({*extents, *logs})
    }
    terms = question.terms(timed, _lives_before_failures(machines.values(), extents))
    for machine in machines.values():
        machine.watch(terms.window)
    return machines, terms


def _lives_before_failures(machines: Iterable[Machine], extents: Extents) -> list[float]:
    """How long each failure was in coming: from the last repair, or from its machine's first reading.

    With no such failure, how long each machine was read.
    """
    lengths = (
        fault.incident.at - max(machine.last_repair(fault), extents[machine.name][0])
        for machine in machines
        if machine.name in extents
        for fault in machine.faults
        if fault.incident.is_judged
    )
    spans = (last - first for first, last in extents.values())
    return [each for each in lengths if each > 0] or [each for each in spans if each > 0]

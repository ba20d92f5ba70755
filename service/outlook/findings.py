"""What the monitors of a class conclude, before it is put in order and made into alarms."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from service.alarms.episodes import Finding
from service.alarms.ledger import About, Problem
from service.alarms.wording import time_at
from service.lives import asset_rule
from service.outlook.members import Member
from service.outlook.roster import Roster


class Found(NamedTuple):
    """`at` is a date, or in a class with no dates a usage."""

    at: float
    problem: Problem
    finding: Finding
    about: About


def found_at(
    roster: Roster,
    row: int,
    due: float,
    finding: Finding,
    sensor: str | None = None,
    usage: float | None = None,
) -> Found:
    """Of the member that has this row."""
    member, usage = roster.members[roster.owners[row]], float(roster.usages[row]) if usage is None else usage
    time = time_at(due) if roster.is_dated else None
    about = About(
        member.name,
        "asset",
        member.tags,
        time,
        None if math.isnan(usage) else usage,
        bool(roster.backfill[row]),
        sensor,
        member.rule(sensor).advice if sensor else _advice(member, finding.evidence.get("sensors", ())),
    )
    return Found(
        due if roster.is_dated else usage,
        (finding.monitor, member.name, member.meter, finding.problem),
        finding,
        about,
    )


def _advice(member: Member, sensors: Iterable[str]) -> str | None:
    """The machine's own, or else that of the sensors which foretell its failure, or else of all its sensors."""
    rules = [asset_rule(member.config, member.name), *map(member.rule, [*sensors, "*"])]
    return next((rule.advice for rule in rules if rule.advice), None)


def of_class(roster: Roster) -> dict[str, str]:
    """Every alarm that a class raises has this in its evidence."""
    return {"class": roster.name.name, "peers_by": roster.name.tag}

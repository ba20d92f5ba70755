"""Ending the alarm of a limit that has been removed, or moved out of the way."""

from functools import lru_cache

from detectors.sensor.tell.limit import CLEAR, PASSED
from service.alarms import wording
from service.alarms.episodes import Episode, problem_of, rounded
from service.monitors.base import Reporter
from service.monitors.sensors.group import Group
from service.monitors.sensors.rule import Plan

_STATES = {"limit": "limit", "false": "false_limit"}


def is_at_a_limit(group: Group, slot: int) -> bool:
    return any(group.sensor(slot)[part]["stage"] for part in _STATES.values())


def end_moved_limits(group: Group, plan: Plan, slot: int, reporter: Reporter) -> None:
    """The detector waits for a sensor to stay inside its limit. That is for a sensor that moved, and not a limit."""
    name = group.places[slot].name
    for kind, part in _STATES.items():
        if not (episode := reporter.episodes.get(problem := problem_of(kind, name))):
            continue
        (side, old), rule = _limit_of(episode), plan.rule(slot)
        new = rule.upper_limit if side > 0 else rule.lower_limit
        if old is None or (new is not None and side * (rounded(new) - old) <= 0):
            continue
        sensor = group.sensor(slot)
        state = sensor[part]
        if new is not None and state["stage"] == PASSED and side * (state["value"] - new) >= 0:
            continue
        state["stage"], state["outside"], state["patience"], state["chance"] = CLEAR, 0, 0.0, 0.0
        sensor["limit"]["next_forecast"] = sensor["backlog"]["is_present"] = 0
        how = "removed" if new is None else f"moved to {wording.number(new, 6)}"
        summary = f"The limit of {wording.number(old, 6)} on {reporter.key.subject} {name} was {how}."
        reporter.resolve_all(summary, [problem])


@lru_cache(maxsize=4096)
def _limit_of(episode: Episode) -> tuple[int, float | None]:
    """The side and the level that its alarm named."""
    evidence = episode.latest.evidence
    return 1 if evidence.get("direction") == "rising" else -1, evidence.get("limit")

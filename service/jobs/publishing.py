"""Making what has been published of a class agree with its latest judgement."""

from collections.abc import Iterable, Sequence

from service.alarms.episodes import left_open, transition, transition_id, withdrawn
from service.alarms.gathering import is_trouble
from service.alarms.model import SEVERITY_RANK, Alarm, Severity, digest
from service.storage.alarms import published
from service.storage.database import Database

_CAUSE = "its class's records, as they now stand,"


def unpublished(database: Database, alarms: Sequence[Alarm], were_open: Iterable[Alarm]) -> list[Alarm]:
    """Late records or new settings may have changed `alarms`. Those of `were_open` that they lack are withdrawn."""
    is_open = {alarm.episode: alarm.status != "resolved" for alarm in alarms}
    names = {episode: _name_for(database, episode, still) for episode, still in is_open.items()}
    new, troubles = [], {alarm.episode for alarm in alarms if is_trouble(alarm.severity)}
    for alarm in (alarm for alarm in left_open(alarms) if alarm.episode not in troubles):
        episode, statuses = names[alarm.episode]
        if (level := _highest(statuses)) and is_trouble(
            level
        ):  # Severity never steps down within an episode.
            new.append(withdrawn(alarm.model_copy(update={"episode": episode, "severity": level}), _CAUSE))
            names[alarm.episode] = digest(episode, "again"), set()
    for alarm in alarms:
        episode, statuses = names[alarm.episode]
        status = transition(_highest(statuses), None if alarm.status == "resolved" else alarm.severity)
        if status and "resolved" not in statuses:
            statuses |= {status, alarm.severity}
            name = transition_id(episode, status, alarm.severity)
            case = episode if alarm.case == alarm.episode else alarm.case
            new.append(
                alarm.model_copy(update={"id": name, "episode": episode, "case": case, "status": status})
            )
    kept = {episode for episode, _ in names.values()} | {alarm.episode for alarm in new}
    stale = (alarm for alarm in were_open if alarm.episode not in kept)
    return [withdrawn(alarm, _CAUSE) for alarm in stale] + new


def _highest(statuses: set[str]) -> Severity | None:
    return max(filter(statuses.__contains__, SEVERITY_RANK), key=SEVERITY_RANK.__getitem__, default=None)


def _name_for(database: Database, episode: str, is_open: bool) -> tuple[str, set[str]]:
    """An episode that has been resolved never reopens. If it should be open after all, a successor takes its place."""
    statuses = published(database, episode)
    while "resolved" in statuses:
        successor = digest(episode, "again")
        later = published(database, successor)
        if not (is_open or later):
            break
        episode, statuses = successor, later
    return episode, statuses

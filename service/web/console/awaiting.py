"""Changed settings that have not yet had an event to act on."""

import json
from collections import defaultdict
from collections.abc import Sequence

from service.alarms import wording
from service.alarms.model import Status
from service.jobs.context import Context
from service.storage.cases.log import entries_of_subject
from service.storage.rule_changes import RuleChanges

_MOST_NAMED = 5


def awaited_changes(service: Context, series: Sequence[tuple[Status, float]]) -> list[str]:
    """`series` are of one subject, each with when it was last heard."""
    if not series:
        return []
    changes, names = RuleChanges(service.database), defaultdict[str, list[str]](list)
    tuned = {
        entry.sensors[0]: entry
        for entry in entries_of_subject(service.database, series[0][0].subject, "tuned")
    }
    for status, heard_at in series:
        name, event = status.sensor or status.subject, "reading" if status.sensor else "event"
        later = f"It applies from the next {event}; until then, alarms stand as the earlier rule left them."
        if change := changes.since(status.key, heard_at):
            when = wording.moment(change.at // 60 * 60, True)
            names[f"changed on {when} ({', '.join(change.keys)}). {later}"].append(name)
        if (entry := tuned.get(name)) and status.sensor and entry.at.timestamp() > heard_at:
            has_arrived = json.loads(entry.text) == status.figures.get("tuned", {})
            names[
                f"was tuned. {later if has_arrived else 'That is stored, and on its way to the workers.'}"
            ].append(name)
    return [f"The rule for {wording.some_of(own, _MOST_NAMED)} {text}" for text, own in names.items()]

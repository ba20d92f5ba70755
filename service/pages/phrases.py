"""Dates, lengths and log entries, as the pages word them."""

import json
import re
from collections.abc import Mapping
from datetime import datetime

from service.alarms import wording
from service.alarms.model import Alarm, Status
from service.events.base import Event
from service.outlook.card import MachineOutlook
from service.storage.cases.log import Entry
from service.storage.cases.views import CaseView

VERDICTS = {"real": "Real", "not_useful": "Not useful", "sensor_fault": "Sensor fault"}
_LEVEL = re.compile(r"^Near \S+,")
_SETTINGS = {
    "upper_limit": "upper limit {}",
    "lower_limit": "lower limit {}",
    "valid_min": "valid from {}",
    "valid_max": "valid up to {}",
    "harmful": "harmful direction: {}",
    "min_change": "changes under {} never warn",
    "warning_every_days": "one false warning in {} days",
    "warning_every_readings": "one false warning in {} readings",
}


def clock(moment: datetime | float) -> str:
    return wording.moment(moment.timestamp() if isinstance(moment, datetime) else moment, True)


def when(item: Alarm | Event) -> str:
    return clock(item.time) if item.time else "" if item.usage is None else wording.moment(item.usage, False)


def day(place: datetime | float | None) -> str:
    """A date, or a usage."""
    return (
        f"{place:%Y-%m-%d}"
        if isinstance(place, datetime)
        else ""
        if place is None
        else wording.moment(place, False)
    )


def date_part(typed: str) -> str:
    """As much of a time as a date field can hold."""
    return re.split("[T ]", typed)[0]


def ago(moment: datetime | float, now: float) -> str:
    elapsed = now - (moment.timestamp() if isinstance(moment, datetime) else moment)
    return "just now" if elapsed < 120 else f"{wording.length(elapsed // 60 * 60, True)} ago"


def soon(moment: datetime, now: float) -> str:
    left = round(moment.timestamp() - now)
    return "Now" if left < 1 else f"In {wording.length(left if left < 120 else left // 60 * 60, True)}"


def began_before_it_opened(case: CaseView) -> bool:
    """A case that has been open for long may by now be about a later turn for the worse."""
    if isinstance(case.onset, datetime):
        return case.time is not None and case.onset < case.time
    return case.onset is not None and case.usage is not None and case.onset < case.usage


def _length(amount: float, case: CaseView) -> str:
    return wording.in_own_unit(wording.rough_length(amount, case.is_timed), case.current[0].tags)


def time_left(case: CaseView) -> str:
    if not case.remaining:
        return ""
    median = case.remaining["median"]
    return "Not in sight" if median is None else _length(median, case) if median else "At its limit"


def range_left(case: CaseView) -> str:
    lower, upper = ((case.remaining or {}).get(end) for end in ("lower", "upper"))
    return wording.in_own_unit(wording.length_range(lower, upper, case.is_timed), case.current[0].tags)


def within(row: MachineOutlook) -> str:
    return wording.in_own_unit(f"within {wording.rough_length(row.horizon or 0.0, row.timed)}", row.tags)


def caption(status: Status) -> str:
    """The last reading, in place of the level that its reason opens with, which lags a sensor that is climbing."""
    last = status.figures.get("last_value")
    if last is None or status.figures.get("counter"):
        return status.reason
    reason, has_level = _LEVEL.subn(f"Last at {wording.number(last, 4)},", status.reason)
    return reason if has_level else f"Last at {wording.number(last, 4)}. {reason}"


def settings(tuned: Mapping[str, float | str]) -> str:
    told = (
        _SETTINGS[key].format(v if isinstance(v, str) else wording.number(v, 9)) for key, v in tuned.items()
    )
    return ", ".join(told) or "back to the configuration"


def entry(item: Entry) -> str:
    """What was done, to follow the name of who did it."""
    sensors = wording.listed(item.sensors)
    match item.kind:
        case "repair":
            return f"recorded a repair{f' of {sensors}' * bool(sensors)}, dated {clock(item.date or item.at)}"
        case "revoked":
            return f"took back the repair dated {clock(item.date or item.at)}"
        case "verdict":
            return f"judged it: {VERDICTS[item.text].lower()}"
        case "tuned":
            return f"tuned {sensors}: {settings(json.loads(item.text))}"
    return {"acknowledged": "acknowledged it", "unacknowledged": "let it go", "note": "noted"}.get(
        item.kind, ""
    )


def sentence(text: str) -> str:
    """An error, as a page shows it. One that begins with a name keeps that as it is."""
    first = text.partition(" ")[0]
    text = text.capitalize()[:1] + text[1:] if first.isalpha() else text
    return text if text.endswith((".", "?")) or "\n" in text else f"{text}."

"""Alarms as a table, or a line each."""

from collections.abc import Sequence

from rich.table import Table
from rich.text import Text

from service.alarms import wording
from service.alarms.model import Alarm
from service.cli.terminal import plain_table

_STYLES = {"info": "cyan", "warning": "yellow", "critical": "bold red"}


def alarm_table(alarms: Sequence[Alarm]) -> Table:
    rows = [
        (
            _when(alarm),
            " ".join(filter(None, (alarm.subject, alarm.sensor))),
            _state(alarm),
            _p_value(alarm),
            alarm.summary,
        )
        for alarm in alarms
    ]
    when = ">When (UTC)" if any(alarm.time for alarm in alarms) else ">When"
    return plain_table((when, "Subject", "Alarm", ">p-value", "What happened"), rows)


def alarm_line(alarm: Alarm) -> Text:
    return Text.assemble(f"{_when(alarm)}  ", _state(alarm), f"  [{alarm.monitor}] {alarm.summary}")


def _when(alarm: Alarm) -> str:
    if alarm.time is not None:
        return wording.moment(alarm.time.timestamp(), True).removesuffix(" UTC")
    return "" if alarm.usage is None else wording.number(alarm.usage, 6)


def _state(alarm: Alarm) -> Text:
    if alarm.status == "resolved":
        return Text("resolved", "green")
    return Text(alarm.severity, _STYLES[alarm.severity])


def _p_value(alarm: Alarm) -> str:
    return "" if alarm.p_value is None else f"{alarm.p_value:.2g}"

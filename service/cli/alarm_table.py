"""Alarms as a table, or a line each."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

from rich.table import Table
from rich.text import Text

from service.alarms import wording
from service.alarms.model import Alarm
from service.cli.terminal import plain_table

_STYLES = {"info": "cyan", "warning": "yellow", "critical": "bold red"}


class Dated(Protocol):
    @property
    def time(self) -> datetime | None: ...

    @property
    def usage(self) -> float | None: ...


def alarm_table(alarms: Sequence[Alarm]) -> Table:
    rows = [
        (
            when(alarm),
            " ".join(filter(None, (alarm.subject, alarm.sensor))),
            state(alarm),
            p_value(alarm),
            alarm.summary,
        )
        for alarm in alarms
    ]
    heading = ">When (UTC)" if any(alarm.time for alarm in alarms) else ">When"
    return plain_table((heading, "Subject", "Alarm", ">p-value", "What happened"), rows)


def alarm_line(alarm: Alarm) -> Text:
    return Text.assemble(f"{when(alarm)}  ", state(alarm), f"  [{alarm.monitor}] {alarm.summary}")


def when(alarm: Dated) -> str:
    if alarm.time is not None:
        return wording.moment(alarm.time.timestamp(), True).removesuffix(" UTC")
    return "" if alarm.usage is None else wording.number(alarm.usage, 6)


def state(alarm: Alarm) -> Text:
    if alarm.status == "resolved":
        return Text("ended") if alarm.severity == "info" else Text("resolved", "green")
    return Text(alarm.severity, _STYLES[alarm.severity])


def p_value(alarm: Alarm) -> str:
    return "" if alarm.p_value is None else f"{alarm.p_value:.2g}"

"""`--report`: the console's pictures in one file that needs nothing else."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from service.alarms.model import Alarm
from service.errors import InputError
from service.pages.rendering import TEMPLATES, assets
from service.pictures.figure import Picture

MOST_SECTIONS = 40


class Section(NamedTuple):
    subject: str
    pictures: list[Picture]
    alarms: Sequence[Alarm] = ()


class Finding(NamedTuple):
    """A row of the summary."""

    severity: str
    subject: str
    text: str


class Report(NamedTuple):
    title: str
    dates: str
    """The time that its data covers, in words."""
    summary: Sequence[str]
    sections: Sequence[Section]
    findings: Sequence[Finding] = ()
    left_out: int = 0
    """Series that have no picture in it."""
    sources: Sequence[str] = ()
    doubts: Sequence[str] = ()


def report_page(report: Report) -> str:
    inline = {
        name: file.read_text(encoding="utf-8").replace("</script", r"<\/script")
        for name, file in assets().items()
    }
    return TEMPLATES.get_template("report.html").render(report=report, inline=inline, now=time.time())


def write_report(path: Path, report: Report) -> None:
    try:
        path.write_text(report_page(report), "utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

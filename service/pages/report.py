"""`--report`: the console's pictures in one file that needs nothing else."""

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


def report_page(sections: Sequence[Section], total: int) -> str:
    inline = {
        name: file.read_text(encoding="utf-8").replace("</script", r"<\/script")
        for name, file in assets().items()
    }
    return TEMPLATES.get_template("report.html").render(sections=sections, total=total, inline=inline)


def write_report(path: Path, sections: Sequence[Section], total: int) -> None:
    try:
        path.write_text(report_page(sections, total), "utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

"""`--report`: the console's pictures in one file that needs nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from service.alarms.model import Alarm
from service.errors import InputError
from service.pictures.figure import Picture
from service.web.console.rendering import TEMPLATES, assets

MOST_SECTIONS = 40


class Section(NamedTuple):
    subject: str
    pictures: list[Picture]
    alarms: Sequence[Alarm] = ()


def write_report(path: Path, sections: Sequence[Section], total: int) -> None:
    inline = {
        name: file.read_text(encoding="utf-8").replace("</script", r"<\/script")
        for name, file in assets().items()
    }
    try:
        path.write_text(
            TEMPLATES.get_template("report.html").render(sections=sections, total=total, inline=inline),
            "utf-8",
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

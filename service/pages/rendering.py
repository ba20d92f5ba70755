"""Templates and their assets. Everything is escaped, and nothing is loaded from another host."""

from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from service.alarms import wording
from service.alarms.model import Alarm
from service.delivery.formats import page_path

_STATIC = Path(__file__).parent / "static"


def assets() -> dict[str, Path]:
    plotly = find_spec("plotly")  # Found, not imported: only its JavaScript is used.
    assert plotly is not None
    assert plotly.origin is not None
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return {
        "plotly.js": library,
        "console.js": _STATIC / "console.js",
        "console.css": _STATIC / "console.css",
    }


def _when(alarm: Alarm) -> str:
    position = alarm.time.timestamp() if alarm.time else alarm.usage
    return "" if position is None else wording.moment(position, alarm.time is not None)


TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
TEMPLATES.globals["page_path"] = page_path
TEMPLATES.filters |= {
    "when": _when,
    "number": wording.number,
    "clock": lambda seconds: wording.moment(seconds, True),
}

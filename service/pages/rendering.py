"""Templates and their assets. Everything is escaped, and nothing is loaded from another host."""

from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from service.alarms import cases, wording
from service.delivery.formats import page_path
from service.maintenance.telling import priced
from service.outlook import telling
from service.pages import phrases

_STATIC = Path(__file__).parent / "static"


def assets() -> dict[str, Path]:
    plotly = find_spec("plotly")  # Found, not imported: only its JavaScript is used.
    assert plotly is not None
    assert plotly.origin is not None
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return {"plotly.js": library} | {
        name: _STATIC / name for name in ("charts.js", "console.js", "console.css")
    }


TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.globals |= {
    "page_path": page_path,
    "monitors": cases.TITLES,
    "verdict_names": phrases.VERDICTS,
    "bases": telling.BASES,
}
TEMPLATES.filters |= {
    "when": phrases.when,
    "clock": phrases.clock,
    "day": phrases.day,
    "date_part": phrases.date_part,
    "soon": phrases.soon,
    "ago": phrases.ago,
    "began_before_it_opened": phrases.began_before_it_opened,
    "caption": phrases.caption,
    "time_left": phrases.time_left,
    "range_left": phrases.range_left,
    "left_in_words": telling.left_in_words,
    "percent": telling.percent,
    "within": phrases.within,
    "without_units": wording.without_units,
    "settings": phrases.settings,
    "entry": phrases.entry,
    "headline": cases.title_of,
    "grade": cases.grade_of,
    "number": wording.number,
    "moment": wording.moment,
    "length_of": wording.length,
    "priced": priced,
    "counted": wording.counted,
    "listed": wording.listed,
    "twice": lambda names: [(name, name) for name in names],
    "commas": "{:,}".format,
    "sentence": phrases.sentence,
}

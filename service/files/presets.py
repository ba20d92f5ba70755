"""Exports of SAP PM, Maximo and PI. Each turns a row, by its plain column names, into fields; or says why not."""

from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

from service.files.layout import Layout, plain_name
from service.files.vocabulary import EVENT_SYNONYMS

Cells = dict[str, Any]
_MAXIMO_PLANNED = {"PM", "PPM", "PDM", "CAL", "CP", "CAP", "PROJ", "INSP", "INS", "MOD", "EV"}
_TIMES = {"sap-pm": {"ausvn", "qmdat"}, "maximo": {"faildate", "reportdate"}}


class Preset(NamedTuple):
    """`needs` holds, for each column that it needs, the names that will do."""

    needs: tuple[tuple[str, ...], ...]
    fields: Callable[[Cells], Cells | str]
    known_types: frozenset[str] = frozenset()
    """The work types that it knows to be failures, or to be none."""

    def missing(self, columns: Iterable[str]) -> list[str]:
        """The usual name of each column that it needs, and that is not among these."""
        plain = set(map(plain_name, columns))
        return [names[0] for names in self.needs if plain.isdisjoint(names)]


def _text(cells: Cells, *names: str) -> str:
    """The first that is filled. SAP fills an empty date with zeros."""
    return next((str(cells[name]) for name in names if str(cells.get(name) or "").strip("0.-/ ")), "")


def _sap_time(cells: Cells, date: str, time: str) -> str:
    day, clock = _text(cells, date), _text(cells, time)
    return day and f"{day} {clock.zfill(6) if clock.isdigit() else clock}".strip()


def _sap(cells: Cells) -> Cells | str:
    if "msaus" in cells and _text(cells, "msaus").upper() != "X":
        return "not marked as a breakdown"
    asset = _text(cells, "equnr")
    asset = (asset.lstrip("0") if asset.isdigit() else asset) or _text(cells, "tplnr")
    return {
        "type": "failure",
        "asset": asset,
        "id": _text(cells, "qmnum").lstrip("0"),
        "time": _sap_time(cells, "ausvn", "auztv") or _text(cells, "qmdat"),
        "restored": _sap_time(cells, "ausbs", "auztb"),
        "description": _text(cells, "qmtxt"),
        "component": _text(cells, "bautl"),
    }


def _maximo(cells: Cells) -> Cells | str:
    if _text(cells, "istask").upper() in ("1", "Y", "TRUE"):
        return "a task of another work order"
    is_planned = _text(cells, "worktype").upper() in _MAXIMO_PLANNED or _text(cells, "pmnum")
    if _text(cells, "status").upper().startswith("CAN"):
        return "cancelled"
    site, asset = _text(cells, "siteid"), _text(cells, "assetnum", "location")
    return {
        "type": "work" if is_planned else "failure",
        "asset": asset and "/".join(filter(None, (site, asset))),
        "id": "/".join(filter(None, (site, _text(cells, "wonum")))),
        "time": _text(cells, "faildate", "reportdate"),
        "description": _text(cells, "description"),
        "cost": _text(cells, "acttotalcost"),
    }


def _pi(cells: Cells) -> Cells | str:
    """A tag such as PUMP1.TEMP is an asset and a sensor. The other columns are read as those of any table."""
    asset, _, sensor = str(cells.get("tag") or "").rpartition(".")
    return {"asset": asset or sensor, "sensor": sensor}


PRESETS = {
    "sap-pm": Preset((("qmnum",), ("equnr", "tplnr")), _sap, frozenset({"M2"})),
    "maximo": Preset(
        (("wonum",), ("assetnum", "location")), _maximo, frozenset({"CM", "EM", *_MAXIMO_PLANNED})
    ),
    "pi": Preset((("tag",), ("timestamp", "time"), ("value",)), _pi),
}


def preset_for(columns: Collection[str], layout: Layout) -> str | None:
    """SAP's and Maximo's column names are unmistakable, so they are heeded unless other headers or flags speak."""
    if layout.preset or layout.columns or layout.constants.keys() - {"backfill"}:
        return layout.preset
    plain = set(map(plain_name, columns))
    if all(plain & {name, *EVENT_SYNONYMS[name]} - _TIMES["maximo"] for name in ("asset", "time")):
        return None
    return next(
        (name for name, times in _TIMES.items() if plain & times and not PRESETS[name].missing(columns)),
        None,
    )

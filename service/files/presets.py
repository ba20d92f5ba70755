"""Exports of SAP PM, Maximo and PI. Each turns a row, by its plain column names, into fields; or leaves it out."""

from collections.abc import Callable
from typing import Any, NamedTuple

from service.files.numbers import looks_like_number
from service.files.quality import QUALITY_COLUMNS, goodness, is_quality

Cells = dict[str, Any]


class Preset(NamedTuple):
    needs: tuple[str, ...]
    fields: Callable[[Cells], Cells | None]


def _text(cells: Cells, *names: str) -> str:
    """The first that is filled. SAP fills an empty date with zeros."""
    return next((str(cells[name]) for name in names if str(cells.get(name) or "").strip("0.-/ ")), "")


def _sap(cells: Cells) -> Cells | None:
    if "msaus" in cells and _text(cells, "msaus").upper() != "X":
        return None
    asset, began, clock = _text(cells, "equnr"), _text(cells, "ausvn"), _text(cells, "auztv")
    time = (
        f"{began} {clock.zfill(6) if clock.isdigit() else clock}".strip() if began else _text(cells, "qmdat")
    )
    unpadded = asset.lstrip("0") if asset.isdigit() else asset
    return {"type": "failure", "asset": unpadded, "id": _text(cells, "qmnum").lstrip("0"), "time": time}


def _maximo(cells: Cells) -> Cells | None:
    is_task = _text(cells, "istask").upper() in ("1", "Y", "TRUE")
    if (
        is_task
        or _text(cells, "worktype").upper() == "PM"
        or _text(cells, "status").upper().startswith("CAN")
    ):
        return None
    order = "/".join(filter(None, (_text(cells, "siteid"), _text(cells, "wonum"))))
    return {
        "type": "failure",
        "asset": _text(cells, "assetnum")
        and "/".join(filter(None, (_text(cells, "siteid"), str(cells["assetnum"])))),
        "id": order,
        "time": _text(cells, "faildate", "reportdate"),
    }


def _pi(cells: Cells) -> Cells | None:
    """A tag such as PUMP1.TEMP is an asset and a sensor. Words such as Shutdown stand in place of numbers."""
    asset, _, sensor = str(cells["tag"]).rpartition(".")
    is_number = looks_like_number(str(cells["value"]))
    fields = {"type": "reading", "asset": asset or sensor, "sensor": sensor, "time": cells["timestamp"]}
    marks = [
        cells.get("good"),
        *(goodness(cells.get(name)) for name in QUALITY_COLUMNS if is_quality(cells.get(name))),
    ]
    good = is_number and not any(str(mark).lower() in ("false", "0", "no") for mark in marks)
    return fields | ({"value": cells["value"]} if good else {"good": False})


PRESETS = {
    "sap-pm": Preset(("qmnum", "equnr"), _sap),
    "maximo": Preset(("wonum", "assetnum"), _maximo),
    "pi": Preset(("tag", "timestamp", "value"), _pi),
}

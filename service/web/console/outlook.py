"""The Outlook page, and its shutdown list."""

from fastapi import APIRouter, HTTPException, Request, Response

from service.alarms.wording import time_at
from service.outlook.card import MachineOutlook, flat
from service.outlook.telling import headline, latest_date, when
from service.web.case_export import left_cells, spreadsheet, tags_cell
from service.web.console.frame import ROWS, Format, PageRoute, Paging, Skip, from_form, page
from service.web.context import Service
from service.web.outlook import outlook_for

router = APIRouter(route_class=PageRoute)
_CLASSES = 12
_COLUMNS = (
    *("asset", "class", "chance", "horizon", "days_left", "days_left_lower", "days_left_upper"),
    *(
        "usage_left",
        "usage_left_lower",
        "usage_left_upper",
        "basis",
        "component",
        "summary",
        "time",
        "usage",
        "tags",
    ),
)


@router.get("/outlook")
def outlook(
    request: Request,
    service: Service,
    date: str = "",
    horizon: str = "",
    skip: Skip = 0,
    form: Format = "html",
) -> Response:
    asked, problem = from_form(outlook_for, service, date or horizon)
    if form == "csv" and problem:
        raise HTTPException(422, problem)
    card, asked_for = asked or outlook_for(service, "")
    rows = [row for row in card.machines if row.basis != "none"]
    if form == "csv":
        return spreadsheet(
            (_exported(row) | {"horizon": when(asked_for, [row])} for row in rows), "shutdown-list", _COLUMNS
        )
    latest = latest_date(service.classes.prospects.values())
    return page(
        request,
        "outlook.html",
        422 if problem else 200,
        problem=problem.replace("horizon:", "date:", 1) if problem and date else problem,
        date=date,
        horizon="" if date else horizon,
        has_own_horizons=asked_for is None,
        is_ready=service.classes.is_ready and not service.classes.is_behind(),
        headline=headline(card, asked_for),
        classes=card.classes[:_CLASSES],
        more_classes=len(card.classes[_CLASSES:]),
        is_unnamed=any(each.model.taught for name, each in service.classes.prospects.items() if not name.tag),
        latest=latest and time_at(latest),
        rows=rows[skip : skip + ROWS],
        without=len(card.machines) - len(rows),
        paging=Paging(skip, len(rows)),
    )


def _exported(row: MachineOutlook) -> dict[str, object]:
    cells = flat(row) | {"tags": tags_cell(row.tags)}
    for end, left in row.remaining:
        cells |= left_cells(left, row.timed, f"_{end}".removesuffix("_median"))
    return cells

"""The outlook of the live plant, from the classes as they were last judged."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from service.errors import ForewarnError, InputError
from service.jobs.context import Context
from service.outlook.card import OutlookCard
from service.outlook.telling import Horizon, card_of, parse_horizon
from service.web.context import Service

router = APIRouter(prefix="/v1")
_HORIZON = "Such as `60d`, a number of usage units, or a date. By default, each machine has its own."


@router.get("/outlook")
def get_outlook(service: Service, horizon: Annotated[str, Query(description=_HORIZON)] = "") -> OutlookCard:
    """Which machines will not last, as `forewarn outlook --json` gives it."""
    if not service.classes.is_ready:
        raise ForewarnError("the outlook is still being worked out")
    return outlook_for(service, horizon)[0]


def outlook_for(service: Context, typed: str) -> tuple[OutlookCard, Horizon]:
    try:
        horizon = parse_horizon(typed.strip() or None)
        return card_of([each for _, each in sorted(service.classes.prospects.items())], horizon), horizon
    except InputError as error:
        raise HTTPException(422, str(error)) from None

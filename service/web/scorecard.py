"""The route that gives the backtest of the live plant."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from service.backtest.card import Scorecard
from service.backtest.score import Score
from service.backtest.terms import Question
from service.errors import InputError
from service.jobs.context import Context
from service.jobs.scores import scored_by
from service.web.context import Service

router = APIRouter(prefix="/v1")
_Span = Annotated[str, Query(description="Such as `45d`, or a number of usage units.")]


@router.get("/scorecard")
def get_scorecard(
    service: Service,
    window: _Span = "",
    notice: _Span = "",
    failure_cost: str = "",
    inspection_cost: str = "",
) -> Scorecard:
    """Which stored failures were caught, and which cases were needless, as `forewarn backtest --json` gives it."""
    return scored(service, window, notice, failure_cost, inspection_cost)[0]


def scored(service: Context, *asked: str) -> tuple[Scorecard, Score]:
    """`asked` is a `Question` as text. There are no rivals, since old readings are kept only as averages."""
    try:
        return scored_by(service, Question.parse(*asked))
    except InputError as error:
        raise HTTPException(422, str(error)) from None

"""What the user should know of the files behind a backtest, before they believe its score."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from service.alarms.wording import counted, length, moment, some_of
from service.backtest.card import currencies_of
from service.backtest.score import Score
from service.backtest.terms import Terms
from service.files.layout import Layout
from service.library.survey import Survey

_FOLLOW_UP = 1 / 20
"""Of the window. Failures this close together may be one fault."""
_UNLIKELY = 0.01


def remark_on(found: Score, survey: Survey, terms: Terms, layout: Layout) -> None:
    orders = sum(len(outcome.fault.incident.distinct_orders) for outcome in found.outcomes)
    if orders > len(found.outcomes):
        layout.say(
            f"{orders:,} work orders count as {counted(len(found.outcomes), 'failure')}, since some lie together"
        )
    for doubt in itertools.chain(_of_places(found, survey, terms), _of_failures(found, terms)):
        layout.doubt(doubt)


def _of_places(found: Score, survey: Survey, terms: Terms) -> Iterator[str]:
    timed = terms.timed
    if unplaced := sum(failure.position(timed) is None for failure in survey.failures()):
        yield f"left out, for lack of a {'date' if timed else 'usage'}: {counted(unplaced, 'failure')}"
    if survey.meters_restarted and not timed:
        yield (
            f"the meter of {some_of(sorted(survey.meters_restarted), 4)} starts again, so a usage does not say which"
            " life is meant. Give the failures dates, and the window in days"
        )
    if sparse := [machine.name for machine in found.machines if machine.coverage.is_sparse]:
        yield (
            f"most readings of {some_of(sparse, 4)} are further apart than the window of"
            f" {length(terms.window, timed)}, so little of the time counts as watched. Give a longer --window"
        )
    if failed := [each.fault.incident.at for each in found.outcomes if each.machine.coverage.stretches.size]:
        read = _span(itertools.chain(*survey.extents(timed).values()), timed)
        periods = f"The failures run {_span(failed, timed)}, and the readings {read}"
        if 2 * len(found.observed) < len(failed):
            yield f"most failures have no readings before them. {periods}"
        elif timed and (count := _needless_beyond_the_log(found, min(failed) - terms.window, max(failed))):
            outside = counted(count, "needless case")
            yield f"the log may cover too short a period, and {outside} fell outside it. {periods}"


def _needless_beyond_the_log(found: Score, first: float, last: float) -> int:
    """0 unless the failures keep to less of the watched time than chance would have them."""
    inside = sum(float(np.diff(machine.coverage.clock([first, last]))[0]) for machine in found.machines)
    count = len(found.observed)
    if not found.watched or count * (inside / found.watched) ** (count - 1) > _UNLIKELY:
        return 0
    return sum(
        each.verdict == "needless" and not first <= each.case.messages[0].at <= last for each in found.cases
    )


def _of_failures(found: Score, terms: Terms) -> Iterator[str]:
    close, observed = _FOLLOW_UP * terms.window, found.observed
    gaps = (
        b.fault.incident.at - a.fault.incident.at
        for a, b in itertools.pairwise(observed)
        if a.machine is b.machine
    )
    if count := sum(gap < close for gap in gaps):
        yield (
            f"{counted(count, 'failure')} came within {length(close, terms.timed)} of the one before. If those are"
            " follow-up entries, set merge_within under [[assets]] in --config, and they count as one"
        )
    is_priced = terms.failure_cost is not None or any(
        each.fault.incident.cost is not None for each in observed
    )
    if observed and terms.inspection_cost is not None and not is_priced:
        yield "the log has no costs, so the money saved is not known. Give --failure-cost"
    elif (
        terms.inspection_cost is not None
        and terms.failure_cost is None
        and len(names := currencies_of(observed)) > 1
    ):
        yield f"the log's costs are in {' and '.join(names)}, so the money saved is not known. Give --failure-cost"


def _span(positions: Iterable[float], timed: bool) -> str:
    ordered = sorted(positions)
    return f"from {moment(ordered[0], timed)} to {moment(ordered[-1], timed)}"

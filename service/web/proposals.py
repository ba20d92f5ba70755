"""The routes by which a tuning is proposed from a machine's verdicts, and applied when someone asks."""

import threading
from collections import defaultdict
from collections.abc import Sequence

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from service.alarms.model import digest
from service.config.rules import SensorRule
from service.config.tuning import with_tuning
from service.events.fields import Name, seconds_of
from service.jobs.context import Context
from service.jobs.scores import scorecard_of
from service.library.preview import Rerun
from service.library.proposal import Proposal, Proposer, is_unwanted
from service.library.silencing import Catch
from service.storage.cases.judged import FEWEST_VERDICTS, cases_of_machine
from service.storage.cases.views import case_named
from service.storage.statuses import statuses_of
from service.web.context import Service, Who
from service.web.sensors import SensorTuning, configured_rule, kept_around, save_tunings

router = APIRouter(prefix="/v1", responses={404: {}})
_SEARCHING = threading.Lock()
"""One at a time, which leaves the processor to the monitors, and lets a second asker have the first's answer."""


class Accepted(BaseModel):
    asset: Name
    id: str = Field(description="Of the proposal that was seen. If that is out of date, the answer is 409.")


@router.get("/tuning/proposal")
def get_proposal(service: Service, asset: str) -> Proposal:
    """The smallest tuning that silences the cases judged not useful, and keeps the real. Nothing is changed."""
    statuses, judged = statuses_of(service.database, asset), cases_of_machine(service.database, asset)
    if not (statuses or judged):
        raise HTTPException(404, "no such machine is known")
    tuned = {status.sensor: status.figures.get("tuned", {}) for status, _ in statuses if status.sensor}
    catches = _catches(service, asset) if sum(map(is_unwanted, judged)) >= FEWEST_VERDICTS else {}
    name = digest(asset, [(case.id, case.verdict, len(case.alarms)) for case in judged], catches, tuned)
    if (known := service.proposals.get(asset)) and known.id == name:
        return known

    def rerun_at(cuts: Sequence[int]) -> Rerun:
        sensors = {alarm.sensor for case in judged for alarm in case.alarms if alarm.sensor}
        machine = kept_around(service, asset, sensors)
        return Rerun(service.config, asset, machine, service.archive.changes(asset), cuts)

    def rule_of(sensor: str) -> SensorRule:
        return with_tuning(configured_rule(service, asset, sensor), tuple(tuned.get(sensor, {}).items()))

    with _SEARCHING:
        if not ((known := service.proposals.get(asset)) and known.id == name):
            known = Proposer(name, asset, judged, catches, rerun_at, rule_of).proposal()
            service.proposals[asset] = known
    return known


def _catches(service: Context, asset: str) -> dict[str, list[Catch]]:
    """By case, as the scorecard has them."""
    card, found = scorecard_of(service, asset), defaultdict[str, list[Catch]](list)
    for row in card.failures:
        at = seconds_of(row.time) if card.timed else row.usage
        if at is not None and row.case and (case := case_named(service.database, row.case)):
            found[case.id].append(Catch(at, card.window, card.timed))
    return dict(found)


@router.post("/tuning/proposal", status_code=204, responses={409: {}})
def apply_proposal(service: Service, who: Who, accepted: Accepted) -> None:
    """Tune each of its sensors, as `PUT /v1/tuning` would."""
    proposal = get_proposal(service, accepted.asset)
    if proposal.id != accepted.id:
        raise HTTPException(
            409,
            "the machine's cases, verdicts or tuning have changed since that was proposed; load it again",
        )
    if not proposal.tunings:
        raise HTTPException(409, "no tuning is proposed for that machine")
    tunings = [
        SensorTuning.model_validate({"asset": accepted.asset, "sensor": each.sensor} | each.settings)
        for each in proposal.tunings
    ]
    save_tunings(service, who.name, tunings)

"""What a verdict does: the sensors that drift in a real case are told so, and their warnings then never settle."""

from service.events.control import Confirm
from service.jobs.context import Context
from service.storage.cases import log
from service.storage.cases.confirmed import cases_to_confirm, episodes_to_tell, note_confirmed
from service.storage.cases.views import CaseView

_IN_TURN = "verdict"
"""So that the monitors hear last of the verdict that was given last."""


def record_verdict(service: Context, case: CaseView, who: str | None, verdict: log.Verdict) -> None:
    with service.database.turn(_IN_TURN):
        _tell_sensors(service, case.id, verdict == "real")
        with service.database.transaction() as connection:
            log.give_verdict(connection, case.id, case.subject, who, verdict)


def confirm_real_cases(service: Context) -> None:
    """For the sensors that joined a case after its verdict, and for verdicts that an earlier release recorded."""
    with service.database.turn(_IN_TURN):
        for case in cases_to_confirm(service.database):
            _tell_sensors(service, case, is_real=True)


def _tell_sensors(service: Context, case: str, is_real: bool) -> None:
    if episodes := episodes_to_tell(service.database, case, is_real):
        service.runtime.submit(
            [
                Confirm(type="confirm", asset=asset, sensor=sensor, real=is_real)
                for asset, sensor in dict.fromkeys(episodes.values())
            ]
        )
        with service.database.transaction() as connection:
            note_confirmed(connection, episodes, is_real)

"""Alarms that no monitor had to raise."""

from service.alarms.episodes import transition_id
from service.delivery.trial import trial_alarms


def alarm(subject, status="opened", severity="warning", episode=None, **fields):
    episode = episode or f"of-{subject}"
    named = {"id": transition_id(episode, status, severity), "episode": episode, "case": episode}
    own = {"subject": subject, "status": status, "severity": severity, "monitor": "failure_rate"}
    return trial_alarms("")[0].model_copy(update=named | own | fields)

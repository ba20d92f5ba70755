"""The test alarm."""

from service.alarms.model import Alarm


def trial_alarms(episode: str) -> tuple[Alarm, Alarm]:
    """An opening and its resolution, for trying a target out."""
    opened = Alarm(
        id=f"test-{episode.replace('.', '')}-opened",
        episode=f"test-{episode}",
        status="opened",
        severity="warning",
        monitor="silence",
        subject="forewarn-test",
        subject_kind="asset",
        sensor=None,
        tags={},
        time=None,
        usage=None,
        p_value=None,
        backfill=False,
        summary="This is a test of Forewarn's delivery; nothing is wrong.",
        evidence={},
    )
    return opened, opened.model_copy(
        update={"id": opened.id.replace("opened", "resolved"), "status": "resolved"}
    )

"""The demo's plant, and feeding it to the service."""

import threading
from pathlib import Path

from service.alarms.gathering import is_trouble
from service.alarms.model import Alarm
from service.cli.alarm_table import alarm_line
from service.cli.terminal import console
from service.config.model import Config
from service.config.settings import Settings
from service.events.parse import parse_fields
from service.jobs.context import Context
from service.storage.alarms import page_of_alarms
from simulators import simulate_plant

_STEPS = 40
_PAUSE_SECONDS = 0.1
_RULES = {
    "fleets": [{"warning_every_years": 500}],
    "assets": [{"warning_every": 500}],
    "sensors": [{"asset": "WT-*", "sensor": "bearing_temp", "upper_limit": 65, "horizon": "7d"}],
}


def demo_config(settings: Settings, folder: str) -> Config:
    apart = dict.fromkeys(("broker", "database", "heartbeat_url"))
    local = settings.model_copy(update=apart | {"data": Path(folder), "daily_tick": False})
    return Config.model_validate({"service": local, **_RULES})


def feed(context: Context, address: str, stop: threading.Event) -> None:
    plant, out = simulate_plant(assets=8, sensors=8, products=6, fleets=3, machines=3, worn=8), console()
    faults = [truth for truth in plant.truths if truth.fault]
    out.print(f"Forewarn is at {address}\nReplaying {len(plant.truths)} subjects. The planted faults:")
    for truth in faults:
        name = " ".join(filter(None, (truth.subject, truth.sensor)))
        out.print(f"  {name}: {truth.fault} from {(truth.onset or '')[:10]}")
    out.print()
    cursor, size = 0, len(plant.events) // _STEPS + 1
    alarmed, history = set[str](), set[str]()
    starts = iter(range(0, len(plant.events), size))
    while True:
        start, is_judged = next(starts, None), context.classes.is_up_to_date()
        if start is not None:
            context.runtime.submit([parse_fields(record) for record in plant.events[start : start + size]])
        for sequence, body in page_of_alarms(context.database, cursor, 10_000, only_open=False):
            cursor, alarm = sequence, Alarm.model_validate_json(body)
            if alarm.status == "opened" and alarm.backfill:
                history.add(alarm.episode)
            elif is_trouble(alarm.severity) and not (
                alarm.backfill or (alarm.status == "resolved" and alarm.episode in history)
            ):
                alarmed.add(alarm.subject)
                out.print(alarm_line(alarm), soft_wrap=True)
        if start is None and is_judged:
            break
        if stop.wait(_PAUSE_SECONDS):
            return
    caught = len(alarmed & {truth.subject for truth in faults})
    out.print(
        f"\nCaught {caught} of {len(faults)} planted faults; {len(alarmed) - caught} of"
        f" {len(plant.truths) - len(faults)} healthy subjects raised an alarm.\nSee {address}. Ctrl-C stops the demo."
    )

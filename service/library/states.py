"""The changes of state in a history, for its pictures."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.events.base import Stream
from service.events.readings import Reading, state_name
from service.files.history import OF_SENSORS, History
from service.monitors.sensors.rule import rule_or_none
from service.pictures.states import has_codes
from service.storage.states import Change


def changes_in(history: History, assets: Collection[str], config: Config) -> dict[str, list[Change]]:
    """By asset, in order."""
    rules: dict[tuple[str, str], bool] = {}

    def gives_states(reading: Reading) -> bool:
        if (key := (reading.asset, reading.sensor)) not in rules and reading.asset in assets:
            rules[key] = has_codes(rule_or_none(config, SeriesKey(Stream.READINGS, *key)))
        return reading.asset in assets and (reading.state is not None or rules[key])

    is_wanted = np.array([*map(gives_states, history.labels.readings), False, False])
    is_wanted[OF_SENSORS] = True
    found, latest = defaultdict[str, list[Change]](list), dict[tuple[str, str], str]()
    for block in history.blocks() if assets else ():
        for at in np.flatnonzero(is_wanted[block.records["label"]]).tolist():
            event = history.located(block, at).event
            if isinstance(event, Reading) and gives_states(event) and event.good:
                state = event.state or str(state_name(event.value))
                if latest.get(key := (event.asset, event.sensor)) != state:
                    found[event.asset].append(Change(event.sensor, event.known_at, event.usage, state))
                latest[key] = state
    return found

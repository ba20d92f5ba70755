"""The different assets, sensors, tags and states that a history's readings have."""

import numpy as np
from numpy.typing import NDArray

from service.events.readings import Reading


class Labels:
    def __init__(self) -> None:
        self.readings: list[Reading] = []
        self.files: list[str] = []
        self._indexes: dict[tuple[object, ...], int] = {}

    def index(self, file: str, reading: Reading) -> int:
        key = (
            file,
            reading.asset,
            reading.sensor,
            reading.backfill,
            reading.state,
            reading.tags and tuple(reading.tags.items()),
        )
        index = self._indexes.setdefault(key, len(self.readings))
        if index == len(self.readings):
            self.readings.append(reading)
            self.files.append(file)
        return index

    def are_states(self) -> NDArray[np.bool_]:
        """By label. The last two are for -1 and -2, which stand for other events."""
        return np.array([*(each.state is not None for each in self.readings), False, False])

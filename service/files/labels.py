"""The different assets, sensors and tags that a history's readings have."""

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
            reading.tags and tuple(reading.tags.items()),
        )
        index = self._indexes.setdefault(key, len(self.readings))
        if index == len(self.readings):
            self.readings.append(reading)
            self.files.append(file)
        return index

"""Long simulated series through the sensor watch, without the cost of building events."""

import numpy as np

from detectors.sensor.episode import reported_side
from detectors.sensor.state import TIME, fields, new_state
from detectors.sensor.watch import CHANGED, take_reading
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.events.base import Stream
from service.monitors.sensors.rule import rule_for

HOUR = 3600.0


class Watch:
    def __init__(self, **rule):
        self._settings = rule_for(
            Config.model_validate({"sensors": [rule]}), SeriesKey(Stream.READINGS, "A", "s")
        ).settings
        self._buffer = new_state()
        self.state = fields(self._buffer)
        self.state["axis"] = TIME
        self.count = 0

    def openings(self, values, step=HOUR):
        """Yields the index and monitor of each episode that opens, as it does."""
        drifting, limited = bool(reported_side(self.state)), bool(self.state["limit_stage"])
        for value in np.asarray(values).tolist():
            code = take_reading(self._buffer, self._settings, self.count * step, value)
            self.count += 1
            if code & CHANGED:
                if reported_side(self.state) and (self.state["renewed"] or not drifting):
                    self.state["renewed"] = 0
                    yield self.count - 1, "drift"
                if self.state["limit_stage"] and not limited:
                    yield self.count - 1, "limit_forecast"
                drifting, limited = bool(reported_side(self.state)), bool(self.state["limit_stage"])

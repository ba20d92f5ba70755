"""The monitor of each stream. A new method is registered here, and no runtime changes."""

from typing import Any

from service.events.base import Stream
from service.monitors.base import Monitor
from service.monitors.failures.monitor import FailureMonitor
from service.monitors.fleet.monitor import FleetMonitor
from service.monitors.sensors.monitor import SensorMonitor
from service.monitors.warranty.monitor import WarrantyMonitor

SENSORS = SensorMonitor()
MONITORS: dict[Stream, Monitor[Any, Any]] = {
    Stream.FAILURES: FailureMonitor(),
    Stream.READINGS: SENSORS,
    Stream.WARRANTY: WarrantyMonitor(),
    Stream.FLEET: FleetMonitor(),
}

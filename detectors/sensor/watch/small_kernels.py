"""The kernels that are part of a reading's path, and that Python also calls by themselves now and then."""

import numpy as np

from detectors._compiler import compile_for
from detectors.sensor import memory as machine
from detectors.sensor import rules
from detectors.sensor.expect import regression, sample
from detectors.sensor.place import bins, clock, counter, gate, order
from detectors.sensor.tell import episode, fault, limit
from detectors.sensor.watch import ending, forecast, opening, reading, repair


def compile_the_rest() -> None:
    """So that none is compiled when a late reading or a rare state first needs it."""
    reading.compile_rare_work()
    buffer = machine.with_sensor(machine.new_machine())
    sensors, records = machine.sensors_of(buffer), np.zeros(rules.RULE.itemsize, np.uint8).view(rules.RULE)
    sensor, rule, own = sensors[0], records[0], sensors[0]["clock"]
    for kernel, *examples in (
        (reading.hindrances, buffer, buffer, 0, 0.0),
        (reading.rate_unit, own),
        (machine.mature_steps, sensor),
        (machine.steps_in, sensor, 0.0),
        (machine.step_length, sensor),
        (rules.budget_readings, own, rule),
        (bins.typical_value, sensor["bins"]),
        (episode.reported_side, sensor["drift"], rule),
        (sample.forget_after, buffer[: machine.HEAD_BYTES].view(sample.SAMPLE)[0], 0.0),
        (regression.is_blank, sensor["models"][0]),
        (clock.note_gap, own, 0.0, 0.0),
        (counter.rate_of, sensor["backlog"]["counter"], 0.0, 0.0),
        (gate.is_off, sensor["control"]["gate"], 0.0),
        (order.lateness_of, own, rule),
        (fault.least_time, own),
        (limit.holding_time, rule, own),
        (limit.wait_to_clear, sensor["limit"], rule, own),
        (limit.pass_limit, sensor["limit"], own, 0, 0.0, 0.0),
        (limit.pass_limit, sensor["false_limit"], own, 0, 0.0, 0.0),
        (forecast.is_in_sight, sensor, rule),
        (forecast.has_a_pace, sensor),
        (repair.steps_to_go, sensor),
        (ending.mend, buffer[: machine.HEAD_BYTES].view(sample.SAMPLE)[0], sensor, 0, 0.0),
        (opening.is_only_a_driver, sensors, records, 0),
    ):
        compile_for(kernel, *examples)

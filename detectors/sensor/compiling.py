"""Compiling the kernels before they are needed, in two halves that two processes can share."""

from detectors._compiler import compile_for, is_cached
from detectors.sensor import (
    attribute,
    bins,
    counter,
    episode,
    forecast,
    gate,
    life,
    limits,
    order,
    pipeline,
    reference,
    rules,
    sample,
    validate,
)
from detectors.sensor.memory import head_of, new_machine, sensors_of, with_sensor
from detectors.sensor.records import Buffer


def is_compiled() -> bool:
    return is_cached(pipeline.take_all)


def compile_taking() -> None:
    compile_for(pipeline.take_all, new_machine(), new_machine(), pipeline.NO_RUN, 0, 0.0, 0.0, pipeline.NOW)


def compile_the_rest() -> None:
    """The rare work, but for the forecast, which only a limit needs; and the small kernels that Python calls."""
    buffer: Buffer = with_sensor(new_machine())
    sensors, records = sensors_of(buffer), rules.Rules([rules.Rule()]).packed.view(rules.RULE)
    sensor, rule, clock, rows = sensors[0], records[0], sensors[0]["clock"], head_of(buffer)["sample"]
    for kernel, *examples in (
        *((work, buffer, buffer, 0) for _, work in pipeline.RARE_WORK[:-1]),
        (pipeline.hindrances, buffer, buffer, 0, 0.0),
        (pipeline.rate_unit, clock),
        (rules.mature_steps, sensor),
        (rules.brief_steps, sensor),
        (rules.steps_in, sensor, 0.0),
        (rules.step_length, sensor),
        (rules.budget_readings, clock, rule),
        (bins.typical_value, sensor["bins"]),
        (episode.told_side, sensor, rule, sensor["changes"][0]),
        (sample.forget_after, rows, 0.0),
        (order.note_gap, clock, 0.0, 0.0),
        (order.lateness_of, clock, rule),
        (counter.rate_of, sensor["backlog"]["counter"], 0.0, 0.0),
        (gate.is_off, sensor["control"]["gate"], 0.0),
        (validate.least_time, clock),
        (limits.holding_time, rule, clock),
        (limits.wait_to_clear, sensor["limit"], rule, clock),
        (limits.pass_limit, sensor["limit"], clock, 0, 0.0, 0.0),
        (limits.pass_limit, sensor["false_limit"], clock, 0, 0.0, 0.0),
        (forecast.is_in_sight, sensor, rule),
        (life.forget, rows, sensor, 0.0, 0),
        (reference.unlearn, sensor["tests"][0], 0),
        (attribute.is_a_condition, sensors, records, 0),
    ):
        compile_for(kernel, *examples)

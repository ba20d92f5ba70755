"""Compile the numba kernels before real events wait on them."""

from typing import Any

from detectors.sensor.machine import compile_the_rest
from service.config.model import Config
from service.engine.shard import Shard, arrivals_of
from service.events.parse import parse_fields


def warm_up(config: Config | None = None) -> None:
    """Run a short faulty history through the monitors that `config` needs, or all, and discard the results."""
    usages = [*range(100, 1001, 100), *range(1001, 1008)]
    records: list[dict[str, Any]] = [{"type": "failure", "asset": "a", "usage": usage} for usage in usages]
    for step in range(460):
        duty, wear = step**2 % 11, 0.2 * max(step - 300, 0)
        reading = {"type": "reading", "asset": "a", "usage": step}
        records.append(reading | {"sensor": "driver", "value": duty})
        records.append(reading | {"sensor": "worn", "value": duty + step**2 % 7 / 7 + wear})
    late = {"type": "reading", "asset": "b", "sensor": "late"}
    for usage in (1, 0, *range(2, 30), *range(60, 70), 35.5, *range(30, 60), 5.5):
        records.append(late | {"usage": usage, "value": usage**2 % 11 + 40 * (40 < usage < 45)})
    for month in range(1, 13):
        product = {"product": "p", "vintage": f"2020-{month:02}"}
        records.append({"type": "shipment", **product, "units": 10_000})
        records.append(
            {
                "type": "claim",
                **product,
                "vintage": "2020-01",
                "time": f"2020-{month:02}-15",
                "count": month**3,
            }
        )
    fleet = {"type": "fleet_period", "fleet": "f", "installed": 1}
    records += [fleet | {"period": 2000 + age, "failures": 3 + age + 99 * (age == 5)} for age in range(6)]
    # The forecast takes the longest to compile, and only a limit needs it.
    has_limit = config is None or any(
        rule.upper_limit is not None or rule.lower_limit is not None for rule in config.sensors
    )
    trial = Config.model_validate({"sensors": [{"upper_limit": 30}] if has_limit else []})
    shard = Shard(trial)
    shard.process(arrivals_of([parse_fields(record) for record in records])[0])
    for key in shard.live():
        shard.status(key)
    compile_the_rest()

"""forewarn simulate"""

import json
import sys
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from service.cli import options
from service.errors import InputError


def simulate(
    assets: Annotated[int, Option(min=0, help="Assets with failure histories.")] = 10,
    sensors: Annotated[int, Option(min=0, help="Assets with an hourly bearing temperature.")] = 5,
    products: Annotated[int, Option(min=0, help="Products with shipments and claims.")] = 3,
    fleets: Annotated[int, Option(min=0, help="Fleets with yearly totals.")] = 2,
    machines: Annotated[
        int, Option(min=0, help="Assets with temperatures that follow load and ambient.")
    ] = 0,
    faulty: Annotated[float, Option(min=0, max=1, help="The share of each kind with a planted fault.")] = 0.2,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same events.")] = 0,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Write each subject's fault and onset here.")
    ] = None,
    broker: options.Broker = None,
    url: options.Url = None,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
    prefix: options.Prefix = None,
) -> None:
    """Make seeded events with known truth, as JSON Lines, or send them."""
    from service.cli.sending import destination, send_events
    from service.events.parse import parse_fields
    from service.files.located import Located
    from simulators import simulate_plant

    plant = simulate_plant(
        seed=seed,
        assets=assets,
        sensors=sensors,
        products=products,
        fleets=fleets,
        machines=machines,
        faulty=faulty,
    )
    if truth:
        _write(truth, map(asdict, plant.truths))
    if out or not (broker or url):
        _write(out, plant.events)
    if broker or url:
        events = (
            Located(parse_fields(record), "simulation", line) for line, record in enumerate(plant.events, 1)
        )
        send_events(events, len(plant.events), destination(config, broker, prefix, url).service, url, rate)


def _write(path: Path | None, records: Iterable[object]) -> None:
    lines = (json.dumps(record, separators=(",", ":")) + "\n" for record in records)
    if path is None:
        sys.stdout.writelines(lines)
        return
    try:
        with path.open("w", encoding="utf-8") as file:
            file.writelines(lines)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

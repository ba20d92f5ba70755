"""How many false warnings the whole plant should expect, and the settings for a chosen total."""

from collections import Counter

from pydantic import BaseModel, Field

from service.alarms.model import SeriesKey
from service.alarms.wording import MONTH
from service.config.model import Config
from service.config.rules import AssetRule, FleetRule, ProductRule, SensorRule
from service.config.tuning import Tuned
from service.errors import RefusedError
from service.jobs.context import Context
from service.monitors.registry import MONITORS
from service.monitors.sensors.description import false_per_month_at
from service.monitors.sensors.rule import detector_rule, rule_or_none
from service.storage.statuses import count_series, paced_under_earlier_rules

LEAST_TOTAL, MOST_TOTAL = 1e-4, 1e9


class Budget(BaseModel):
    false_warnings_per_month: float = Field(description="At most, if everything were healthy.")
    by_stream: dict[str, float]
    uncounted_series: int = Field(
        description="Series on usage or warming up, whose pace in time is not known."
    )
    settings: str | None = Field(
        description="TOML that meets `total`, by making every budget rarer in proportion."
    )


def plant_budget(service: Context, total: float | None) -> Budget:
    rates, uncounted = Counter[str](), 0
    for stream, _, count, paced, per_month in count_series(service.database):
        rates[stream] += per_month  # type: ignore[assignment]
        uncounted += count - paced
    for key, former, pace, tuned in paced_under_earlier_rules(service.database):
        present = false_per_month(service.config, key, pace, tuned)
        rates[key.stream] += (present or 0) - former  # type: ignore[assignment]
        uncounted += present is None
    expected = max(float(sum(rates.values())), 0.0)
    settings = (
        _settings(service, expected / total, {s for s in rates if rates[s]})
        if total and total < expected
        else None
    )
    return Budget(
        false_warnings_per_month=expected,
        by_stream={stream: max(rate, 0) for stream, rate in rates.items()},
        uncounted_series=uncounted,
        settings=settings,
    )


def false_per_month(config: Config, key: SeriesKey, pace: float, tuned: Tuned = ()) -> float | None:
    """Under the rules in force, which a status shows only from its next event. `pace` is in seconds an event."""
    if key.sensor:
        own = rule_or_none(config, key, tuned)
        return false_per_month_at(detector_rule(own, "", {}), pace) if own else None
    monitor = MONITORS[key.stream]
    try:
        rule = monitor.rule(config, key)
    except RefusedError:
        return None
    if isinstance(rule, AssetRule):
        return None if rule.rule == "paper" else MONTH / pace / rule.warning_every
    return float(monitor.describe(monitor.new(), rule).figures["false_per_month"])


def _settings(service: Context, factor: float, streams: set[str]) -> str:
    """From the strictest budget in use, so that no subject's becomes looser than it needs to be for the total."""
    config, factor = service.config, factor * 1.005
    assets, sensors = [AssetRule(), *config.assets], [SensorRule(), *config.sensors]
    failures = max(rule.warning_every for rule in assets) * factor
    chance = min(rule.false_warning_chance for rule in [ProductRule(), *config.products]) / factor
    years = max(rule.warning_every_years for rule in [FleetRule(), *config.fleets]) * factor
    sections = {
        "failures": f"[[assets]]\nwarning_every = {failures:.0f}\ncritical_every = {20 * failures:.0f}",
        "readings": "[[sensors]]\nwarning_every_readings = "
        f"{max(r.warning_every_readings for r in sensors) * factor:.0f}\n"
        f'warning_every = "{max(rule.warning_every for rule in sensors) * factor / 86400:.0f}d"',
        "warranty": f"[[products]]\nfalse_warning_chance = {chance:.3g}",
        "fleet": f"[[fleets]]\nwarning_every_years = {years:.0f}\ncritical_every_years = {20 * years:.0f}",
    }
    return "\n\n".join(text for stream, text in sections.items() if stream in streams)

"""The rules that tune the monitors. Each section applies to the subjects that its globs match."""

from typing import Literal, Self

from pydantic import Field, model_validator

from service.config.base import PositiveSpan, Seconds, Section, Span


class AssetRule(Section):
    """`[[assets]]`: the failure monitor."""

    asset: str = Field("*", description="Glob of the assets this applies to.")
    warning_every: float = Field(50, ge=40, le=1e9, description="Failures per false warning.")
    critical_every: float = Field(1000, ge=40, le=1e9, description="Failures per false critical alarm.")
    improvement_every: float = Field(1000, ge=40, le=1e9, description="Failures per false `info`.")
    report_improvement: bool = Field(True, description="Report reliability growth, as `info`.")
    mtbf: PositiveSpan | None = Field(None, description="The known mean time between incidents.")
    merge_within: Span | None = Field(
        None, description="Records closer than this are one incident. Default: 1h; on usage, ties."
    )
    by_mode: bool = Field(False, description="Watch each failure mode apart.")
    rule: Literal["calibrated", "paper"] = Field(
        "calibrated", description="`paper` alarms on the smallest look-back p-value, with no budget."
    )
    paper_warning: float = Field(0.05, gt=0, lt=1 / 3, description="The paper's rule warns below this.")
    paper_critical: float = Field(0.001, gt=0, lt=1 / 3, description="And is critical below this.")


class SensorRule(Section):
    """`[[sensors]]`: the drift and limit monitors."""

    asset: str = Field("*", description="Glob of the assets this applies to.")
    sensor: str = Field("*", description="Glob of their sensors.")
    upper_limit: float | None = Field(None, description="With a limit, only movement toward one warns.")
    lower_limit: float | None = Field(None, description="As `upper_limit`, from above.")
    horizon: PositiveSpan | None = Field(
        None,
        description="How far ahead to forecast. Default: 30d, or 10 readings if longer; on usage, 50 readings.",
    )
    crossing_chance: float = Field(0.5, ge=0.05, le=0.95, description="Warn when a crossing is this likely.")
    limit_readings: int = Field(
        3, ge=1, le=10**9, description="Readings in a row past a limit that are critical."
    )
    warning_every_readings: float = Field(20_000, ge=100, le=1e15, description="Readings per false warning,")
    warning_every: Seconds = Field(31557600.0, description="or this much event time, whichever is rarer.")
    min_change: float = Field(0, ge=0, description="A smaller drift, in the sensor's units, never warns.")
    gate_sensor: str | None = Field(None, description="The asset's sensor that says whether it is running.")
    gate_above: float | None = Field(None, description="Running while the gate reads above this. Default: 0.")
    gate_below: float | None = Field(None, description="Or below this, or between the two.")
    gate_settle: Span | None = Field(None, description="How long after a start readings are still left out.")

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        for low, high in (("lower_limit", "upper_limit"), ("gate_above", "gate_below")):
            if None not in (getattr(self, low), getattr(self, high)) and getattr(self, low) >= getattr(
                self, high
            ):
                raise ValueError(f"{low} must be less than {high}")
        return self

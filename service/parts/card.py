"""What `forewarn life` is asked, and the figures of its `--json`."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, Field

from service.backtest.terms import amount_named, length_named
from service.config.base import Length
from service.errors import InputError
from service.files.money import cost_named
from service.maintenance.card import Estimate

Pattern = Literal["wear-out", "random", "early", "unclear"]


@dataclass(frozen=True)
class Question:
    by: str | None = None
    planned_cost: float | None = None
    failure_cost: float | None = None
    horizon: Length | None = None
    lead_time: Length | None = None
    service_level: float = 0.95
    shape: float | None = None
    confidence: float = 0.9

    @classmethod
    def parse(
        cls,
        by: str | None = None,
        planned_cost: object = None,
        failure_cost: object = None,
        horizon: object = None,
        lead_time: object = None,
        service_level: object = None,
        shape: object = None,
        confidence: object = None,
    ) -> "Question":
        """Empty text is as good as None."""
        amounts = {"shape": amount_named("shape", shape)}
        spans = {
            name: length_named(name, each) for name, each in (("horizon", horizon), ("lead time", lead_time))
        }
        for name, size in (amounts | {name: span and span.amount for name, span in spans.items()}).items():
            if size == 0:
                raise InputError(f"{name}: must be more than zero")
        if (assumed := amounts["shape"]) and not 0.1 <= assumed <= 50:
            raise InputError(f"shape: expected from 0.1 to 50 (got {shape!r})")
        if service_level not in (None, "") and not spans["lead time"]:
            raise InputError("a service level needs a lead time too")
        return cls(
            by or None,
            cost_named("planned cost", planned_cost),
            cost_named("failure cost", failure_cost),
            spans["horizon"],
            spans["lead time"],
            _chance("service level", service_level) or cls.service_level,
            assumed,
            _chance("confidence", confidence) or cls.confidence,
        )


def _chance(name: str, value: object) -> float | None:
    """0.95, 95 and 95% are the same."""
    if (amount := amount_named(name, value.removesuffix("%") if isinstance(value, str) else value)) is None:
        return None
    if not 0.5 <= (chance := amount / 100 if amount >= 50 else amount) <= 0.9999:
        raise InputError(f"{name}: expected from 50% to 99.99% (got {value!r})")
    return chance


class Lognormal(BaseModel):
    median: Estimate
    sigma: Estimate
    b10: Estimate


class Law(BaseModel):
    """Weibull's, unless it says otherwise. With no failures there are only lower bounds."""

    failures: int
    survivors: int
    pattern: Pattern
    shape: Estimate
    is_shape_assumed: bool
    scale: Estimate
    b10: Estimate = Field(description="The age by which a tenth have failed.")
    mean: float | None = None
    lognormal: Lognormal | None = None
    fits_better: Literal["weibull", "lognormal"] | None = Field(
        None, description="Null if neither clearly does."
    )


class ModeFit(Law):
    """Failures of the other modes count as survivors."""

    mode: str | None


class LifeFit(Law):
    group: str | None
    modes: list[ModeFit] = Field(default_factory=list)
    rests_on_modes: bool = Field(
        False, description="Its modes differ in shape, so what follows comes from theirs."
    )
    planned_cost: float | None = None
    failure_cost: float | None = None
    replace_at: float | None = Field(
        None, description="Null with no costs, or if running to failure is best."
    )
    saving: float | None = Field(
        None, description="The share of the cost of running to failure that it saves."
    )
    failing_first: float | None = Field(None, description="The share that fails before that age.")
    in_service: int = 0
    horizon: float | None = None
    expected: Estimate | None = Field(None, description="Failures within the horizon, if all run to failure.")
    lead_time: float | None = None
    spares: int | None = None
    summary: list[str] = Field(default_factory=list)


class LifeCard(BaseModel):
    fits: list[LifeFit] = Field(description="The group with the most failures first.")
    unit: str | None = Field(description="Of every age. It is `seconds` if they come from dates.")
    confidence: float
    service_level: float

"""A fleet's totals for one period."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AliasChoices, BeforeValidator, Field, model_validator

from service.events.base import Event, Stream
from service.events.fields import YEARS, Count, Name, Quantity

_PERIOD = re.compile(r"(\d{4})(?:\.0|[- ]?Q([1-4])|-(0[1-9]|1[0-2]))?")
PERIOD_NAMES = {1: "year", 4: "quarter", 12: "month"}


class Period(NamedTuple):
    per_year: int
    number: int
    """Periods since year 0."""

    @classmethod
    def parse(cls, value: object) -> "Period":
        match = _PERIOD.fullmatch(str(value).strip().upper())
        if not match or int(match[1]) not in YEARS:
            raise ValueError("expected a period such as 2025, 2025-Q1 or 2025-03")
        per_year = 4 if match[2] else 12 if match[3] else 1
        return cls(per_year, int(match[1]) * per_year + int(match[2] or match[3] or 1) - 1)

    def __str__(self) -> str:
        year, part = divmod(self.number, self.per_year)
        return {1: f"{year}", 4: f"{year}-Q{part + 1}", 12: f"{year}-{part + 1:02}"}[self.per_year]

    def after(self, periods: int) -> "Period":
        return Period(self.per_year, self.number + periods)

    @property
    def start(self) -> datetime:
        year, part = divmod(self.number, self.per_year)
        return datetime(year, part * 12 // self.per_year + 1, 1, tzinfo=UTC)


class FleetPeriod(Event):
    """A closed period. Sending it again corrects it. Its `time` defaults to the period's last second."""

    type: Literal["fleet_period"]
    fleet: Name
    period: Annotated[str, BeforeValidator(lambda value: str(Period.parse(value)))] = Field(
        validation_alias=AliasChoices("period", "year"), description="2025, 2025-Q1 or 2025-03."
    )
    installed: Quantity = Field(0, description="In any unit, such as km.")
    removed: Quantity = Field(0, description="Taken to be the oldest in service.")
    failures: Count | None = Field(None, description="Absent means not recorded, which is not zero.")

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if self.time is None:
            self.__dict__["time"] = Period.parse(self.period).after(1).start - timedelta(seconds=1)
        return self

    @property
    def subject(self) -> str:
        return self.fleet

    @property
    def streams(self) -> tuple[Stream, ...]:
        return (Stream.FLEET,)

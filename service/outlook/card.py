"""The outlook as the command, the API and the console give it."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from service.events.fields import Time

Basis = Literal["lives", "limit", "age", "none"]


class Remaining(BaseModel):
    """The middle, and a 90% range. Null is not known, or perhaps never."""

    lower: float | None = None
    median: float | None = None
    upper: float | None = None


class MachineOutlook(BaseModel):
    asset: str
    chance: float | None = Field(description="Of failing within the horizon.")
    remaining: Remaining = Field(
        description="From its last reading, in seconds if `timed`, or else in usage units."
    )
    basis: Basis = Field(
        description="What that rests on: past lives' sensors, a limit, age alone, or nothing."
    )
    lives: int = Field(description="The failures that it was learnt from.")
    like: list[str] = Field(
        description="The machines whose failed lives came closest to it, the closest first."
    )
    component: str | None = Field(description="The one that is likeliest to fail first.")
    sensors: list[str] = Field(
        description="Those that have moved as they did before failures, or that near a limit."
    )
    summary: str
    class_name: str = Field(serialization_alias="class")
    timed: bool
    horizon: float | None
    time: Time | None = Field(description="Of its last reading.")
    usage: float | None
    tags: dict[str, str]


def flat(row: MachineOutlook) -> dict[str, Any]:
    """As a row of a table."""
    return vars(row) | vars(row.remaining) | {"class": row.class_name, "like": ", ".join(row.like)}


class HeldOutScore(BaseModel):
    """How the sensors did on lives that were left out, beside age alone."""

    component: str | None
    failures: int
    error: float = Field(description="The mean distance of the median from the true time left.")
    error_by_age: float
    skill: float = Field(description="The share of age's Brier score that the sensors remove.")
    p_value: float = Field(description="That they know nothing which age does not.")
    is_used: bool


class ClassOutlook(BaseModel):
    class_name: str = Field(serialization_alias="class")
    machines: int = Field(description="Those that are running.")
    failures: int = Field(description="In its past.")
    expected: float | None = Field(description="How many of its machines will fail within the horizon.")
    expected_lower: int | None = Field(description="A 90% range, if the chances are right and independent.")
    expected_upper: int | None
    held_out: list[HeldOutScore]
    summary: str


class OutlookCard(BaseModel):
    machines: list[MachineOutlook] = Field(description="Likeliest to fail first.")
    classes: list[ClassOutlook]
    horizon: float | None = Field(description="As it was asked for. Null if each machine has its own.")
    timed: bool | None
    expected: float | None = Field(description="Over all classes.")

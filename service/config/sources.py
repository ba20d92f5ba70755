"""`[[sources]]`: other systems' messages."""

from typing import Literal

from pydantic import Field

from service.config.base import Section

Format = Literal["telegraf", "influx", "sparkplug", "cloudevents"]


class Source(Section):
    """`[[sources]]`: messages in another format, posted to `/v1/sources/NAME` or read from a topic of the plant's."""

    name: str = Field(
        pattern=r"^[A-Za-z0-9_.-]{1,64}$", description="Each format's own name works with no configuration."
    )
    format: Format
    topic: str | None = Field(
        None, pattern=r"^[A-Za-z0-9_.-]{1,249}$", description="An existing topic. Workers only read it."
    )
    start: Literal["earliest", "latest"] = Field(
        "earliest", description="Where in the topic to begin, the first time."
    )
    asset: str | None = Field(
        None,
        description=(
            "A template, as in `{site}/{host}`. Default: a tag called "
            "asset, equipment or machine; else host and device; else the measurement."
        ),
    )
    sensor: str | None = Field(
        None,
        description=(
            "A template of tags, `{measurement}` and `{field}`. Default: "
            "`{measurement}.{field}`, less a part that adds nothing."
        ),
    )
    fields: tuple[str, ...] = Field(("*",), description="Only fields that match one of these globs.")
    tags: tuple[str, ...] = Field((), description="The message's tags to keep.")

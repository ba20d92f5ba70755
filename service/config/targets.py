"""`[[targets]]`: where alarms are delivered."""

from pathlib import Path
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from service.config.base import Seconds, Section
from service.events.base import MonitorName


class Target(Section):
    """`[[targets]]`: a system that is told of alarms. Give each Alertmanager instance its own."""

    name: str = Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$", description="Names its outbox, so keep it.")
    kind: Literal["webhook", "alertmanager", "pagerduty", "servicenow"]
    url: str | None = Field(
        None, pattern=r"^https?://[^\s/@]+(/\S*)?$", description="PagerDuty has a default."
    )
    user: str | None = Field(None, description="For basic authentication, with the secret as its password.")
    secret_env: str | None = Field(
        None, description="The variable that holds the signing key, routing key or password."
    )
    secret_file: Path | None = Field(None, description="Or the file that does.")
    monitors: tuple[MonitorName, ...] = Field(get_args(MonitorName), description="Only these monitors.")
    min_severity: Literal["info", "warning", "critical"] = Field(
        "warning", description="Only this and worse."
    )
    subjects: tuple[str, ...] = Field(("*",), description="Only subjects that match one of these globs.")
    tags: dict[str, str] = Field({}, description="Only subjects with all these tags; values are globs.")
    timeout: Seconds = Field(15.0, description="For one attempt.")
    longest_wait: Seconds = Field(600.0, description="The back-off grows to this.")
    give_up_after: Seconds = Field(259200.0, description="Then it is marked failed, until retried by hand.")
    resend_every: Seconds = Field(60.0, description="Alertmanager only: how often open alarms are renewed.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.url is None and self.kind != "pagerduty":
            raise ValueError("url: missing")
        if self.kind != "alertmanager" and not (self.secret_env or self.secret_file):
            raise ValueError(f"a {self.kind} target needs secret_env or secret_file")
        if self.kind == "servicenow" and not self.user:
            raise ValueError("user: missing")
        return self

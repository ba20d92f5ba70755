"""`[[targets]]`: where alarms are delivered."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from service.config.base import Label, Like, Seconds, Section, Zone
from service.config.schedule import Schedule
from service.events.base import MonitorName

MESSAGE_KINDS = ("email", "teams", "slack")
_ADDRESS = re.compile(r"[^\s@<>,;]+@[^\s@<>,;]+")
_URL = Like(
    r"^(https?://[^\s/@]+(/\S*)?|smtp(s|\+starttls)?://[^\s/@:]+(:\d{1,5})?/?)$",
    "an address such as https://host/path or smtp://host:25, with no space or password in it",
)


def _is_a_schedule(text: str) -> str:
    Schedule.parse(text)
    return text


class Target(Section):
    """`[[targets]]`: a system that is told of alarms. Give each Alertmanager instance its own."""

    name: Label = Field(description="Names its outbox, so keep it.")
    kind: Literal["webhook", "alertmanager", "pagerduty", "servicenow", "email", "teams", "slack"]
    url: Annotated[str, _URL] | None = Field(
        None,
        description="PagerDuty has a default. For e-mail, `smtp://`, `smtp+starttls://` or `smtps://` and the server.",
    )
    user: str | None = Field(None, description="For basic authentication, with the secret as its password.")
    secret_env: str | None = Field(
        None,
        description="The variable that holds the signing key, routing key, password, or a chat webhook's address.",
    )
    secret_file: Path | None = Field(None, description="Or the file that does.")
    ca_file: Path | None = Field(None, description="PEM: the authorities to trust. Default: the system's.")
    sender: str | None = Field(None, description="E-mail only: the address that it comes from.")
    to: tuple[str, ...] = Field((), description="E-mail only: the addresses that it goes to.")
    group_by: Literal["episode", "case"] = Field(
        default_factory=lambda fields: "case" if fields.get("kind") in MESSAGE_KINDS else "episode",
        description="What gets one ticket. Default: `case` for e-mail, Teams and Slack, and else `episode`.",
    )
    group_wait: Seconds = Field(
        10.0, description="How long a case's episodes are gathered before it is sent."
    )
    digest_at: Annotated[str, AfterValidator(_is_a_schedule)] | None = Field(
        None,
        description="E-mail, Teams and Slack only: the time of a daily digest, such as `07:00`; or of a weekly "
        "report, such as `Mon 07:00`.",
    )
    digest_timezone: Zone = Field("UTC", description="Of that time, such as `Europe/Berlin`.")
    digest_only: bool = Field(False, description="Send the digest, and nothing else.")
    monitors: tuple[MonitorName, ...] = Field(get_args(MonitorName), description="Only these monitors.")
    min_severity: Literal["info", "warning", "critical"] = Field(
        "warning", description="Only this and worse."
    )
    subjects: tuple[str, ...] = Field(("*",), description="Only subjects that match one of these globs.")
    tags: dict[str, str] = Field({}, description="Only subjects with all these tags; values are globs.")
    report_blindness: bool = Field(
        True,
        description="Send the `blind` alarm, whatever the filters above, since it concerns every subject.",
    )
    timeout: Seconds = Field(15.0, description="For one attempt.")
    longest_wait: Seconds = Field(600.0, description="The back-off grows to this.")
    give_up_after: Seconds = Field(259200.0, description="Then it is marked failed, until retried by hand.")
    resend_every: Seconds = Field(60.0, description="Alertmanager only: how often open alarms are renewed.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        is_email, is_chat = self.kind == "email", self.kind in ("teams", "slack")
        needed = {
            "url": not is_chat and self.kind != "pagerduty",
            "user": self.kind == "servicenow" or (is_email and bool(self.secret_env or self.secret_file)),
            "sender": is_email,
            "to": is_email,
            "digest_at": self.digest_only,
        }
        if missing := [key for key, is_needed in needed.items() if is_needed and not getattr(self, key)]:
            raise ValueError(f"{missing[0]}: missing")
        if not (
            self.secret_env or self.secret_file or self.kind == "alertmanager" or (is_email and not self.user)
        ):
            raise ValueError(f"a {self.kind} target needs secret_env or secret_file")
        if self.url and is_chat:
            raise ValueError(
                "url: the webhook's address is a secret, so name it with secret_env or secret_file"
            )
        if self.url and self.url.startswith("smtp") != is_email:
            schemes = "smtp://, smtp+starttls:// or smtps://" if is_email else "http:// or https://"
            raise ValueError(f"url: must begin with {schemes}")
        if is_email and int((re.findall(r":(\d+)/?$", self.url or "") or [1])[0]) not in range(1, 65536):
            raise ValueError("url: the port must be from 1 to 65535")
        if is_email and not all(map(_ADDRESS.fullmatch, [self.sender or "", *self.to])):
            raise ValueError("sender and to must be plain addresses, such as ana@plant.example")
        if self.digest_at and self.kind not in MESSAGE_KINDS:
            raise ValueError("digest_at: only e-mail, Teams and Slack take a digest")
        return self

"""A record that could not be used, kept with what is needed to mend it."""

from dataclasses import dataclass
from typing import Literal

Cause = Literal["malformed", "refused", "monitor_error"]


@dataclass(frozen=True, slots=True)
class DeadLetter:
    value: bytes
    origin: str
    cause: Cause
    reason: str
    envelope: str = ""
    """Of a source's record: what besides its value is needed to read it, as JSON."""

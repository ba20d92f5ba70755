"""Dates as people type them into a request."""

from datetime import datetime, timedelta

from fastapi import HTTPException

from service.events.fields import parse_time


def start_of(field: str, text: str | None) -> datetime | None:
    try:
        return parse_time(text) if text else None
    except ValueError as error:
        raise HTTPException(422, f"{field}: {error}") from None


def end_of(field: str, text: str | None) -> datetime | None:
    """A date alone stands for its last second."""
    time = start_of(field, text)
    return time and time + timedelta(seconds=86399 * (len(text or "") == 10))

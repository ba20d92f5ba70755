"""Dates as people type them into a request."""

from datetime import datetime, timedelta

from fastapi import HTTPException

from service.events.fields import parse_time, seconds_of


def start_of(field: str, text: str | None) -> datetime | None:
    try:
        return parse_time(text) if text else None
    except ValueError as error:
        raise HTTPException(422, f"{field}: {error}") from None


def period_of(since: str | None, until: str | None) -> tuple[float | None, float | None]:
    start, end = start_of("since", since), end_of("until", until)
    if start and end and end < start:
        raise HTTPException(422, f"until: {until} is earlier than the first date, {since}")
    return seconds_of(start), seconds_of(end)


def end_of(field: str, text: str | None) -> datetime | None:
    """A date alone stands for its last second."""
    time = start_of(field, text)
    return time and time + timedelta(seconds=86399 * (len(text or "") == 10))

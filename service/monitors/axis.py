"""Whether a series runs on time or on usage."""

from service.config.base import Length
from service.errors import RefusedError
from service.events.base import Event


def choose_axis(event: Event, configured: Length | None) -> bool:
    """True for time. An event that has both runs on usage, unless the rule speaks in time."""
    return event.usage is None or (event.time is not None and configured is not None and configured.timed)


def position_on(event: Event, timed: bool) -> float:
    position = event.position(timed)
    if position is None:
        axis = "time" if timed else "usage"
        raise RefusedError(f"{axis}: missing, and this series runs on {axis}")
    return position


def amount_on(length: Length | None, timed: bool, key: str) -> float | None:
    """A configured length in the series' own unit. One in the other unit is never guessed at."""
    if length is not None and length.timed != timed:
        wanted = 'time, so it needs a unit, as in "30d"' if timed else "usage, so it must be a plain number"
        raise RefusedError(f"{key} in the configuration does not fit: this series runs on {wanted}")
    return None if length is None else length.amount

"""The values that a source's `states` names, which become readings with a `state`."""

from functools import lru_cache

from service.config.model import matches
from service.events.readings import state_name
from service.sources.message import Skipped


@lru_cache(maxsize=1 << 14)
def is_state(name: str, globs: tuple[str, ...]) -> bool:
    return any(matches(name, glob) for glob in globs)


def keep_state(states: dict[str, str], name: str, value: object, skipped: Skipped) -> None:
    """With no value, the last state holds."""
    if isinstance(state := state_name(value), str) and state.strip():
        states[name] = state
    else:
        skipped["housekeeping" if state is None or isinstance(state, str) else "structure"] += 1

"""The failures that Forewarn explains in one line instead of a traceback."""


class ForewarnError(Exception):
    """A fault that is not the user's input: a failed write, unreadable state."""

    exit_code = 1


class InputError(ForewarnError):
    """Bad input or usage. The message names the place and the cause."""

    exit_code = 2


class RefusedError(Exception):
    """A well-formed event that its series cannot take. The event goes to dead letters."""

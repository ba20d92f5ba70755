"""The failures that Forewarn explains in one line instead of a traceback."""

from collections.abc import Mapping, Sequence
from typing import Self


class ForewarnError(Exception):
    """A fault that is not the user's input: a failed write, unreadable state."""

    exit_code = 1


class InputError(ForewarnError):
    """Bad input or usage. The message names the place and the cause."""

    exit_code = 2

    def at(self, place: str) -> Self:
        """The same error, with its place in front."""
        self.args = (f"{place}: {self}",)
        return self


Option = tuple[str, str]
"""A flag's name and its value, as in ("map", "time=Date"). A switch has an empty value."""


class AmbiguousError(InputError):
    """The input can be read in several ways. `choices` holds the options that give each, by what it means."""

    def __init__(self, question: str, choices: Mapping[str, Sequence[Option]]) -> None:
        super().__init__(question)
        self.choices = choices


class WarrantyTableError(InputError):
    """The table is one for `forewarn warranty`, and holds no history of events."""


class LifeTableError(WarrantyTableError):
    """Its rows are ages, which `forewarn life` fits."""


class RefusedError(Exception):
    """A well-formed event that its series cannot take. The event goes to dead letters."""

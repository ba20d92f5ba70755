"""The flags of every command that reads a file, declared once."""

import functools
import gc
import inspect
import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from service.cli.terminal import note
from service.errors import AmbiguousError, InputError

Many = list[str] | None


def _flags(
    maps: Annotated[
        Many,
        Option("--map", metavar="FIELD=COLUMN", help="Take a field from a column, from A+B, or from @row."),
    ] = None,
    sets: Annotated[
        Many, Option("--set", metavar="FIELD=VALUE", help="Give a field one value throughout.")
    ] = None,
    recodes: Annotated[
        Many, Option("--recode", metavar="FIELD:OLD=NEW", help="Replace a value, as in type:repair=failure.")
    ] = None,
    wheres: Annotated[
        Many,
        Option("--where", metavar="CONDITION", help="Keep rows where COLUMN=a|b, or != < <= > >= a value."),
    ] = None,
    planned: Annotated[
        str | None,
        Option(
            metavar="CONDITION",
            help="Rows where COLUMN=a|b, or !=, are planned work and no failures; or none.",
        ),
    ] = None,
    wide: Annotated[bool, Option("--wide", help="Every other column of numbers is a sensor.")] = False,
    gaps: Annotated[
        bool, Option("--gaps", help="Usage is the time between failures, not cumulative.")
    ] = False,
    preset: Annotated[
        Literal["sap-pm", "maximo", "pi"] | None, Option(help="The system that exported it.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="Of times with no zone, as in Europe/Berlin.")
    ] = None,
    dates: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, Option(help="Day, month or year first, where no date tells.")
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, Option(metavar="MARK", help="The decimal mark, where no number tells.")
    ] = None,
    encoding: Annotated[str | None, Option(help="Of a text file, as in cp1250.")] = None,
    sheets: Annotated[
        Many, Option("--sheet", metavar="NAME", help="Of a workbook; repeat it for several.")
    ] = None,
    header: Annotated[
        int | None, Option(min=0, metavar="LINE", help="The line of the header, or 0 if there is none.")
    ] = None,
    skip_bad: Annotated[
        Path | None, Option(metavar="[FILE]", help="Go on past bad rows, and list them here.")
    ] = None,
) -> None:
    """Only its signature is used."""


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, `layout`, with the flags that make one."""
    flags = list(inspect.signature(_flags).parameters.values())

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        gc.set_threshold(1_000_000, 10, 100)  # Or a collection falls among the imports, and finds nothing.
        from service.library.reading import Options, layout_of

        options = Options(**{flag.name: given.pop(flag.name) for flag in flags})
        try:
            with layout_of(options, lambda text: note(f"note: {text}")) as layout:
                command(layout, **given)
        except AmbiguousError as error:
            raise InputError(_with_commands(error)) from None

    parameters = [*list(inspect.signature(command).parameters.values())[1:], *flags]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def with_skip_file(words: list[str]) -> list[str]:
    """--skip-bad may come without its file."""
    pairs = zip(words, [*words[1:], "--"], strict=False)
    return [f"{w}={os.devnull}" if w == "--skip-bad" and after.startswith("--") else w for w, after in pairs]


def _with_commands(error: AmbiguousError) -> str:
    """The question, and the whole command for each answer."""
    from service.files.layout import flag

    typed, lines = shlex.join(["forewarn", *sys.argv[1:]]), [str(error)]
    for meaning, options in error.choices.items():
        lines += [f"{meaning}:", f"  {typed} {' '.join(flag(*option) for option in options)}"]
    return "\n".join(lines)

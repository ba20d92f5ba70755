"""The flags of every command that reads a file, declared once."""

import functools
import inspect
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from service.cli.terminal import note
from service.errors import InputError

Many = list[str] | None


def _layout(
    stack: ExitStack,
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
    wide: Annotated[bool, Option("--wide", help="Every other column is a sensor.")] = False,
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
        Literal["dmy", "mdy"] | None, Option(help="Day or month first, where no date tells.")
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, Option(metavar="MARK", help="The decimal mark, where no number tells.")
    ] = None,
    encoding: Annotated[str | None, Option(help="Of a text file, as in cp1250.")] = None,
    sheets: Annotated[
        Many, Option("--sheet", metavar="NAME", help="Of a workbook; repeat it for several.")
    ] = None,
    skip_bad: Annotated[
        Path | None, Option(metavar="FILE", help="Go on past bad rows, and list them here.")
    ] = None,
) -> Any:
    from zoneinfo import ZoneInfo

    from service.files.layout import Condition, Layout, parse_pairs, parse_recodes
    from service.files.skipped import skipped_rows

    try:
        zone = ZoneInfo(timezone) if timezone else None
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {timezone}: expected a name such as Europe/Berlin or America/Chicago"
        ) from None
    return Layout(
        parse_pairs("--map", maps or (), "COLUMN"),
        parse_pairs("--set", sets or (), "VALUE"),
        parse_recodes(recodes or ()),
        [Condition.parse(text) for text in wheres or ()],
        *(
            wide,
            gaps,
            preset,
            zone,
            None if dates is None else dates == "dmy",
            decimal,
            encoding,
            sheets or (),
        ),
        say=lambda text: note(f"note: {text}"),
        skip=stack.enter_context(skipped_rows(skip_bad, note)) if skip_bad else None,
    )


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, `layout`, with the flags that make one."""
    flags = list(inspect.signature(_layout).parameters.values())[1:]

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        with ExitStack() as stack:
            command(_layout(stack, **{flag.name: given.pop(flag.name) for flag in flags}), **given)

    parameters = [*list(inspect.signature(command).parameters.values())[1:], *flags]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags

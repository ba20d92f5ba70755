"""Read the configuration: the file, then FOREWARN_* variables, then flags."""

import difflib
import io
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from service.config.model import Config
from service.config.settings import Settings
from service.errors import InputError
from service.events.parse import explain
from service.text import encoding_of

_PASSWORD = re.compile(r"://[^/@:]*:.*@|password=")


def load_config(source: Path | Mapping[str, Any] | None = None, **flags: object) -> Config:
    """From a file, or from what one would hold. `flags` are keys of `[service]`; those that are None were not given."""
    path = source if isinstance(source, Path) else None
    document = _read(source) if isinstance(source, Path) else _with_plain_keys(dict(source or {}))
    sources: dict[str, str] = {}
    settings = document.setdefault("service", {})
    if path and isinstance(settings, dict) and _PASSWORD.search(str(settings.get("database"))):
        raise InputError(
            f"{path}: [service]: database: take the password out, and set FOREWARN_DATABASE_PASSWORD"
        )
    for key in Settings.model_fields if isinstance(settings, dict) else ():
        variable = f"FOREWARN_{key.upper()}"
        if flags.get(key) is not None:
            settings[key], sources[key] = flags[key], f"--{key.removeprefix('worker_').replace('_', '-')}"
        elif os.environ.get(variable):
            settings[key], sources[key] = os.environ[variable], variable
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        details = [detail for detail in error.errors() if detail["type"] != "default_factory_not_called"]
        raise InputError("\n".join(_describe(detail, path, sources) for detail in details)) from None


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = "\n".join(
            data.decode(encoding_of(io.BytesIO(data))).lstrip("\ufeff").rstrip("\x1a").splitlines()
        )
        # What word processors and chat programs put in place of a space, between a key and its value.
        document: dict[str, Any] = _with_plain_keys(
            tomllib.loads(re.sub(r"\u00a0(?==)|(?<==)\u00a0", " ", text))
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (UnicodeError, RecursionError):
        raise InputError(f"{path}: not a text file") from None
    except ValueError as error:  # A number of thousands of digits is no TOMLDecodeError.
        hint = "; use straight quotes" if re.search("[\u201c\u201d\u2018\u2019]", text) else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    return document


def _with_plain_keys(value: Any) -> Any:
    """Keys in any letter case, with dashes or spaces for underscores. Tags' names are the user's."""
    if isinstance(value, list):
        return [_with_plain_keys(item) for item in value]
    if not isinstance(value, dict):
        return value.strip() if isinstance(value, str) else value
    keys = {key: re.sub(r"[ -]", "_", key.strip().lower()) for key in value}
    return {
        plain: value[key] if plain == "tags" else _with_plain_keys(value[key]) for key, plain in keys.items()
    }


def _describe(detail: ErrorDetails, path: Path | None, sources: dict[str, str]) -> str:
    told = _described(detail, path, sources)
    section, *inside = detail["loc"]
    may_hold_a_secret = section == "targets" or not {
        "schema_registry",
        "heartbeat_url",
        "database",
    }.isdisjoint(inside)
    return told.partition(" (got ")[0] if may_hold_a_secret else told


def _described(detail: ErrorDetails, path: Path | None, sources: dict[str, str]) -> str:
    section, *inside = detail["loc"]
    if section == "service" and inside and inside[0] in sources:
        return explain(detail, (sources[str(inside[0])],))
    file = f"{path}: " if path else ""
    place = f"{file}[{section}]"
    if inside and isinstance(inside[0], int):
        place = f"{file}[[{section}]] number {int(inside.pop(0)) + 1}"
    if detail["type"] == "extra_forbidden":
        key = str(detail["loc"][-1])
        known = list((_model_of(str(section)) if inside else Config).model_fields)
        close = difflib.get_close_matches(key, known, n=1)
        hint = f"did you mean {close[0]}?" if close else f"expected one of {', '.join(known)}"
        return f"{f'{place}: ' if inside else file}unknown key {key}; {hint}"
    if detail["type"] == "tuple_type" and not inside:
        return f"{place}: write each rule under [[{section}]], with double brackets"
    return f"{place}: {explain(detail, tuple(inside))}"


def _model_of(section: str) -> type[BaseModel]:
    annotation: Any = Config.model_fields[section].annotation
    model: type[BaseModel] = (get_args(annotation) or [annotation])[0]
    return model

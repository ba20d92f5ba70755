"""Read the configuration: the file, then FOREWARN_* variables, then flags."""

import difflib
import os
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from service.config.model import Config
from service.config.settings import Settings
from service.errors import InputError
from service.events.parse import explain


def load_config(path: Path | None = None, **flags: object) -> Config:
    """`flags` are keys of `[service]`; those that are None were not given."""
    document = _read(path) if path else {}
    sources: dict[str, str] = {}
    settings = document.setdefault("service", {})
    for key in Settings.model_fields if isinstance(settings, dict) else ():
        variable = f"FOREWARN_{key.upper()}"
        if flags.get(key) is not None:
            settings[key], sources[key] = flags[key], f"--{key.removeprefix('worker_').replace('_', '-')}"
        elif os.environ.get(variable):
            settings[key], sources[key] = os.environ[variable], variable
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        raise InputError("\n".join(_describe(detail, path, sources) for detail in error.errors())) from None


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _describe(detail: ErrorDetails, path: Path | None, sources: dict[str, str]) -> str:
    section, *inside = detail["loc"]
    if section == "service" and inside and inside[0] in sources:
        return explain(detail, (sources[str(inside[0])],))
    place = f"{path}: [{section}]"
    if inside and isinstance(inside[0], int):
        place = f"{path}: [[{section}]] number {int(inside.pop(0)) + 1}"
    if detail["type"] == "extra_forbidden":
        key = str(detail["loc"][-1])
        known = list((_model_of(str(section)) if inside else Config).model_fields)
        close = difflib.get_close_matches(key, known, n=1)
        hint = f"did you mean {close[0]}?" if close else f"expected one of {', '.join(known)}"
        return f"{place if inside else path}: unknown key {key}; {hint}"
    if detail["type"] == "tuple_type" and not inside:
        return f"{place}: write each rule under [[{section}]], with double brackets"
    if section == "targets":  # An address may hold a password.
        return f"{place}: {explain(detail, tuple(inside)).partition(' (got ')[0]}"
    return f"{place}: {explain(detail, tuple(inside))}"


def _model_of(section: str) -> type[BaseModel]:
    annotation: Any = Config.model_fields[section].annotation
    model: type[BaseModel] = (get_args(annotation) or [annotation])[0]
    return model

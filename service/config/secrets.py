"""Secrets are named in the configuration, never written in it."""

import os
import re
from pathlib import Path

from service.errors import InputError

_USUAL_NAME = re.compile(r"[A-Z]+(_[A-Z0-9]+)*")


def secret_from(variable: str | None, file: Path | None, purpose: str) -> str | None:
    """From the environment variable or the file, whichever is named. No message ever holds the value."""
    if variable and not file and (named := os.environ.get(f"{variable}_FILE")):
        file = Path(named)
    if not (file or variable):
        return None
    try:
        value = file.read_text(encoding="utf-8-sig") if file else os.environ.get(variable or "", "")
    except (OSError, UnicodeDecodeError):
        raise InputError(f"{purpose}: cannot read {file}") from None
    if not value.strip():
        # A secret may have been pasted where its variable's name belongs.
        name = variable if _USUAL_NAME.fullmatch(variable or "") else "the variable that secret_env names"
        raise InputError(f"{purpose}: {file or name} is empty or not set")
    return value.strip()


def named_secret(name: str) -> str | None:
    """From FOREWARN_NAME, or from the file that FOREWARN_NAME_FILE names."""
    variable = f"FOREWARN_{name.upper()}"
    is_set = os.environ.get(variable) or os.environ.get(f"{variable}_FILE")
    return secret_from(variable, None, variable) if is_set else None

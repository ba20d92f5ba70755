"""Secrets are named in the configuration, never written in it."""

import os
from pathlib import Path

from service.errors import InputError


def secret_from(variable: str | None, file: Path | None, purpose: str) -> str | None:
    """From the environment variable or the file, whichever is named. No message ever holds the value."""
    try:
        value = (
            file.read_text(encoding="utf-8-sig")
            if file
            else os.environ.get(variable, "")
            if variable
            else None
        )
    except (OSError, UnicodeDecodeError):
        raise InputError(f"{purpose}: cannot read {file}") from None
    if value is not None and not value.strip():
        raise InputError(f"{purpose}: {file or variable} is empty or not set")
    return value and value.strip()


def named_secret(name: str) -> str | None:
    """From FOREWARN_NAME, or from the file that FOREWARN_NAME_FILE names."""
    variable = f"FOREWARN_{name.upper()}"
    file = os.environ.get(f"{variable}_FILE")
    return secret_from(variable if os.environ.get(variable) else None, Path(file) if file else None, variable)

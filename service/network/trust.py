"""Which certificates are believed."""

import os
import ssl
from pathlib import Path

import certifi

from service.errors import InputError


def trusting(ca_file: Path | None, place: str) -> ssl.SSLContext:
    """The authorities in `ca_file`, or else the system's. `place` names the setting, for an error."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"{place}: cannot load {ca_file}: {cause}") from None
    if not (ca_file or os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR")):
        context.load_verify_locations(certifi.where())  # On macOS, Python finds no store of its own.
    # Python 3.13 refuses a CA that lacks the key-usage extension, as those made by a plain `openssl req` do. Java, Go,
    # curl and earlier Pythons take it. The chain, the dates and the name are checked all the same.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # So that the file may hold the plant's issuing CA without its root, on every Python.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context

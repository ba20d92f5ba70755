"""Record ids, kept as 64-bit fingerprints so that state has a fixed size."""

import hashlib

NO_ID = 0


def fingerprint(text: str | None) -> int:
    """A non-zero signed 64-bit number; NO_ID for None."""
    if text is None:
        return NO_ID
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "big", signed=True) or 1

"""Which machine of the readings a failure log means, when two systems spell its name differently."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection

from service.events.base import Event


def join_logs(logs: dict[str, list[Event]], read: Collection[str]) -> dict[str, str]:
    """Move each log with no readings to the one machine whose name is like its own. Returns the names so changed."""
    spellings = defaultdict[str, list[str]](list)
    for name in read:
        spellings[_folded(name)].append(name)
    moved = {
        name: found[0] for name in logs if name not in read and len(found := spellings[_folded(name)]) == 1
    }
    for name, spelling in moved.items():
        logs.setdefault(spelling, []).extend(logs.pop(name))
    return moved


def _folded(name: str) -> str:
    """Without case and spaces, or the zeros that exports put around a number.

    >>> [_folded(name) for name in ("p - 101", "000120", "120.0", "P-01")]
    ['p-101', '120', '120', 'p-01']
    """
    plain = "".join(unicodedata.normalize("NFKC", name).casefold().split())
    return number[1] if (number := re.fullmatch(r"0*(\d+)(?:\.0)?", plain)) else plain

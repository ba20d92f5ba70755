"""Which group each order belongs to: its failure mode, its component, or the part that its text names."""

from collections.abc import Sequence
from itertools import chain
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from service.errors import InputError
from service.maintenance.accounts import Account, Texts
from service.maintenance.texts import groups_of

By = Literal["mode", "component", "text"]
_COLUMNS = {"mode": "modes", "component": "components", "text": "descriptions"}


class Grouping(NamedTuple):
    """`codes` holds each order's place among `names`, account after account. The first name is None."""

    by: By | None
    names: Texts
    codes: NDArray[np.intp]


def ungrouped(accounts: Sequence[Account]) -> Grouping:
    return Grouping(None, [None], np.zeros(sum(each.positions.size for each in accounts), np.intp))


def parse_by(text: str | None) -> By | None:
    choices: tuple[By, ...] = get_args(By)
    found = next((each for each in choices if each == (text or "").strip().casefold()), None)
    if text and not found:
        raise InputError(
            f"by: expected mode, component or text (got {text!r}). To group by a column, give --map mode=COLUMN"
        )
    return found


def grouping_of(
    accounts: Sequence[Account], by: By | None, preferred: Sequence[By] = get_args(By)
) -> Grouping:
    """By default, by the first that most failures have; or else by the one that most have."""
    failed = np.concatenate([[], *(each.is_failure for each in accounts)]).astype(bool)

    def cells(kind: By) -> Texts:
        return list(chain.from_iterable(getattr(each, _COLUMNS[kind]) for each in accounts))

    filled = {
        kind: np.array([cell is not None for cell in cells(kind)], bool)
        for kind in ([by] if by else preferred)
    }
    if by and not filled[by].any():
        field = by.replace("text", "description")
        raise InputError(f"by: no order has a {field}; name its column with --map {field}=COLUMN")
    shares = {
        kind: min(own[failed].mean() if failed.any() else own.any(), 0.5) for kind, own in filled.items()
    }
    by = by or max(shares, key=lambda kind: shares[kind])
    if not filled[by].any():
        return ungrouped(accounts)
    labels = groups_of(cells(by)) if by == "text" else cells(by)
    places: dict[str | None, int] = {None: 0}
    names: Texts = [None]
    known = {}
    for label in dict.fromkeys(labels):
        known[label] = places.setdefault(label and label.casefold(), len(names))
        names += [label] * (known[label] == len(names))
    return Grouping(by, names, np.array([known[label] for label in labels], np.intp))

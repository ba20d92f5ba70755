"""A historian's word on whether a value can be trusted."""

QUALITY_COLUMNS = ("quality", "status")
_WORDS = {"good": True, "192": True, "bad": False, "uncertain": False, "questionable": False}


def is_quality(cell: object) -> bool:
    """0 does not tell: it is bad in classic OPC, and good in OPC UA."""
    return str(cell).casefold().startswith(tuple(_WORDS))


def goodness(cell: object) -> object:
    """What is not such a word is left for the event's own check."""
    text = str(cell).casefold()
    if text.isdecimal() and int(text[:9]) > 1:
        return 192 <= int(text[:9]) < 256
    return next((good for word, good in _WORDS.items() if text.startswith(word)), cell)

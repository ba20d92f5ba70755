"""Cutting a long body into pieces, so that its millions of parts are never in memory at once."""

from collections.abc import Iterator

import numpy as np

PIECE_BYTES = 1 << 20
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def blocks_of(text: bytes) -> Iterator[bytes]:
    """Each ends with a whole line."""
    start, mark = 0, b"\n" if b"\n" in text else b"\r"
    while start < len(text):
        end = text.find(mark, start + PIECE_BYTES) + 1 or len(text)
        yield text[start:end]
        start = end


def lines_of(text: bytes) -> Iterator[bytes]:
    """Those that are not blank."""
    return (line for block in blocks_of(text) for line in filter(bytes.strip, block.splitlines()))


def arrays_of(array: bytes) -> Iterator[bytes]:
    """Shorter JSON arrays that hold the same items. `array` begins with its bracket."""
    start, depth, was_in_text = 1, 0, False
    unescaped = array.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    for at in range(0, len(array) - PIECE_BYTES, PIECE_BYTES):
        piece = np.frombuffer(unescaped[at : at + PIECE_BYTES], np.uint8)
        is_in_text = np.logical_xor.accumulate(piece == ord('"')) ^ was_in_text
        depths = depth + np.cumsum(_STEPS[piece] * ~is_in_text, dtype=np.int32)
        for comma in np.flatnonzero((piece == ord(",")) & (depths == 1) & ~is_in_text)[-1:].tolist():
            yield b"[%b]" % array[start : at + comma]
            start = at + comma + 1
        depth, was_in_text = int(depths[-1]), bool(is_in_text[-1])
    yield b"[" + array[start:]

"""A machine's memory as bytes. Stretches of zeros, such as bins and models that are not in use yet, are left out."""

import numpy as np

from detectors.sensor.formats import format1, format2, format2_layout
from detectors.sensor.memory import HEAD_BYTES, SENSOR, new_machine
from detectors.sensor.records import Buffer

FORMAT = 3
_CHUNK = 64
_WORDS = _CHUNK // 8
_SHOWN_BYTES = next(field[1] for name, field in (SENSOR.fields or {}).items() if name == "states")


def dump_machine(machine: Buffer) -> bytes:
    """The format, the number of sensors, a bit for each chunk that is kept, those chunks, and the rest."""
    whole = machine.size // _CHUNK * _CHUNK
    chunks = machine[:whole].view(np.uint64).reshape(-1, _WORDS)
    kept = (chunks != 0).view(np.uint64).ravel() != 0
    head = bytes([FORMAT, (machine.size - HEAD_BYTES) // SENSOR.itemsize])
    return b"".join([head, np.packbits(kept).data, chunks.compress(kept, axis=0).data, machine[whole:].data])


def dump_sensor(machine: Buffer, slot: int) -> bytes:
    """One sensor as a machine of its own, which is enough to draw it."""
    start = HEAD_BYTES + slot * SENSOR.itemsize
    alone = np.concatenate([new_machine(), machine[start : start + SENSOR.itemsize]])
    alone[HEAD_BYTES + _SHOWN_BYTES :] = 0
    return dump_machine(alone)


def load_machine(data: bytes) -> Buffer:
    """What either function above wrote, in this format or an earlier one."""
    if data[0] == format1.FORMAT:
        return format1.upgrade(data)
    if data[0] == format2.FORMAT:
        return format2.upgrade(_unpacked(data, format2_layout.HEAD.itemsize, format2_layout.SENSOR.itemsize))
    if data[0] != FORMAT:
        raise ValueError("not a machine's state of a known format")
    return _unpacked(data, HEAD_BYTES, SENSOR.itemsize)


def _unpacked(data: bytes, head_bytes: int, sensor_bytes: int) -> Buffer:
    machine = np.zeros(head_bytes + data[1] * sensor_bytes, np.uint8)
    count, stored = machine.size // _CHUNK, np.frombuffer(data, np.uint8)
    start, rest = 2 + (count + 7) // 8, stored.size - machine.size % _CHUNK
    kept = np.unpackbits(stored[2:start], count=count).view(np.bool_)
    if rest - start != _CHUNK * np.count_nonzero(kept):
        raise ValueError("a machine's state has the wrong length")
    machine[: count * _CHUNK].reshape(count, _CHUNK)[kept] = stored[start:rest].reshape(-1, _CHUNK)
    machine[count * _CHUNK :] = stored[rest:]
    return machine

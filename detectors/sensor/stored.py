"""A machine's memory as bytes. Stretches of zeros, such as bins and models that are not in use yet, are left out."""

import numpy as np

from detectors.sensor import format1
from detectors.sensor.memory import HEAD_BYTES, SENSOR, new_machine, rows_of, sensors_of
from detectors.sensor.records import Buffer

FORMAT = 2
_CHUNK = 64
_WORDS = _CHUNK // 8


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
    alone[HEAD_BYTES + _UNSHOWN[0] : HEAD_BYTES + _UNSHOWN[1]] = 0
    alone[HEAD_BYTES + _UNSHOWN[2] :] = 0
    return dump_machine(alone)


_OFFSETS = {name: field[1] for name, field in (SENSOR.fields or {}).items()}
_UNSHOWN = _OFFSETS["tests"], _OFFSETS["life"], _OFFSETS["column"]


def load_machine(data: bytes) -> Buffer:
    """What either function above wrote, or the state of one sensor in format 1."""
    if data[0] == format1.FORMAT:
        return format1.upgrade(data)
    if data[0] != FORMAT:
        raise ValueError("not a machine's state of a known format")
    machine = np.zeros(HEAD_BYTES + data[1] * SENSOR.itemsize, np.uint8)
    count, stored = machine.size // _CHUNK, np.frombuffer(data, np.uint8)
    start, rest = 2 + (count + 7) // 8, stored.size - machine.size % _CHUNK
    kept = np.unpackbits(stored[2:start], count=count).view(np.bool_)
    if rest - start != _CHUNK * np.count_nonzero(kept):
        raise ValueError("a machine's state has the wrong length")
    machine[: count * _CHUNK].reshape(count, _CHUNK)[kept] = stored[start:rest].reshape(-1, _CHUNK)
    machine[count * _CHUNK :] = stored[rest:]
    return machine


def joined(machine: Buffer, other: Buffer) -> Buffer:
    """`machine` with the one sensor of `other` added. That has no part in its sample yet."""
    grown = np.concatenate([machine, other[HEAD_BYTES:]])
    sensors_of(grown)[-1]["column"][: rows_of(machine)] = np.nan
    return grown

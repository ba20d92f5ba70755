"""The state of a group of an asset's sensors: the detector's buffer, and the name that goes with each place in it."""

from typing import NamedTuple

import msgspec

from detectors.sensor import format1
from detectors.sensor.machine import clear_sensor, new_machine, sensors_of, with_sensor
from detectors.sensor.place.clock import UNKNOWN
from detectors.sensor.records import Buffer, Record
from detectors.sensor.stored import dump_machine, joined, load_machine


class Place(NamedTuple):
    name: str
    axis: int = UNKNOWN
    is_guest: bool = False
    """It belongs to another group, and is here because one of ours `follows` it."""
    is_retired: bool = False


Places = tuple[Place, ...]
_DECODER = msgspec.msgpack.Decoder(tuple[Places, bytes])


class Group:
    """`places` and `slots` are replaced, never changed, so that copies can share them."""

    __slots__ = ("machine", "places", "slots")

    def __init__(self, machine: Buffer, places: Places, slots: dict[str, int] | None = None) -> None:
        self.machine, self.places = machine, places
        self.slots = {place.name: slot for slot, place in enumerate(places)} if slots is None else slots

    @classmethod
    def new(cls) -> "Group":
        return cls(new_machine(), ())

    def copy(self) -> "Group":
        return Group(self.machine.copy(), self.places, self.slots)

    def dump(self) -> bytes:
        return msgspec.msgpack.encode((self.places, dump_machine(self.machine)))

    @classmethod
    def load(cls, data: bytes) -> "Group":
        """State in format 1 is of one sensor, whose name is in its key."""
        if data[0] == format1.FORMAT:
            machine = load_machine(data)
            return cls(machine, (Place("", int(sensors_of(machine)[0]["clock"]["axis"])),))
        places, packed = _DECODER.decode(data)
        return cls(load_machine(packed), places)

    def sensor(self, slot: int) -> Record:
        """A view: writing to it changes the group."""
        return sensors_of(self.machine)[slot]

    def watched(self) -> list[int]:
        return [slot for slot, place in enumerate(self.places) if not (place.is_guest or place.is_retired)]

    def add(self, place: Place, alone: "Group | None" = None) -> int:
        """A new sensor, or the one that `alone` holds. Returns its slot."""
        self.machine = joined(self.machine, alone.machine) if alone else with_sensor(self.machine)
        self.slots, self.places = self.slots | {place.name: len(self.places)}, (*self.places, place)
        return len(self.places) - 1

    def put(self, slot: int, place: Place) -> None:
        self.places = (*self.places[:slot], place, *self.places[slot + 1 :])
        self.sensor(slot)["clock"]["axis"] = place.axis

    def clear(self, slot: int, is_retired: bool = False) -> None:
        clear_sensor(self.machine, slot)
        self.put(slot, self.places[slot]._replace(axis=UNKNOWN, is_retired=is_retired))

"""The names of the topics, and which partition a subject belongs to."""

from dataclasses import dataclass
from functools import lru_cache

from kafka.partitioner.default import murmur2

from service.events.base import Stream


@dataclass(frozen=True)
class Topics:
    prefix: str

    def of(self, stream: Stream) -> str:
        return f"{self.prefix}.{stream}"

    @property
    def inputs(self) -> dict[str, Stream]:
        return {self.of(stream): stream for stream in Stream}

    @property
    def alerts(self) -> str:
        return f"{self.prefix}.alerts"

    @property
    def dead_letters(self) -> str:
        return f"{self.prefix}.dead-letters"

    @property
    def state(self) -> str:
        return f"{self.prefix}.state"

    @property
    def status(self) -> str:
        return f"{self.prefix}.status"

    @property
    def names(self) -> str:
        return f"{self.prefix}.names"

    @property
    def all(self) -> list[str]:
        """Those that have a partition for each share of the subjects. `names` has only one."""
        return [*self.inputs, self.alerts, self.dead_letters, self.state, self.status]

    @property
    def group(self) -> str:
        return f"{self.prefix}.workers"

    @property
    def serve_group(self) -> str:
        return f"{self.prefix}.serve"


def partition_of(subject: str, partitions: int) -> int:
    """Where Java's and kafka-python's default partitioners put this key."""
    return _hash(subject) % partitions


@lru_cache(maxsize=1 << 18)
def _hash(subject: str) -> int:
    return int(murmur2(subject.encode())) & 0x7FFFFFFF

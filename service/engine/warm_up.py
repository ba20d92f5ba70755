"""Compile the numba kernels before real events wait on them."""

from service.config.model import Config
from service.engine.shard import Shard, arrivals_of
from service.events.parse import parse_fields


def warm_up() -> None:
    """Run a short history with a fault through every monitor. The results are thrown away."""
    usages = [*range(100, 1001, 100), *range(1001, 1008)]
    records = [{"type": "failure", "asset": "a", "usage": usage} for usage in usages]
    Shard(Config()).process(arrivals_of([parse_fields(record) for record in records])[0])

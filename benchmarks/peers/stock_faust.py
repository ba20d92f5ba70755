"""Faust as its manual has it: an agent and a table. With COUNT 0, it times recovering the table instead."""

import asyncio
import os
import sys
import time

import faust

from benchmarks.peers.shared import BROKER, COUNT, PREFIX, advance


async def main() -> None:
    app = faust.App(
        f"{PREFIX}-faust",
        broker=f"kafka://{BROKER}",
        web_enabled=False,
        topic_partitions=4,
        table_standby_replicas=0,
    )
    raw = {"key_serializer": "raw", "value_serializer": "raw"}
    changelog = None if COUNT else app.topic(f"{PREFIX}.state", **raw)
    table = app.Table("series", changelog_topic=changelog, key_type=bytes, value_type=bytes, partitions=4)
    table.key_serializer = table.value_serializer = "raw"
    assigned = []

    @app.agent(app.topic(f"{PREFIX}.{'readings' if COUNT else 'fleet'}", **raw))
    async def watch(stream: faust.StreamT) -> None:
        async for key, value in stream.items():
            table[key] = advance(value, table.get(key))

    @app.on_partitions_assigned.connect
    async def note_assignment(*_: object, **__: object) -> None:
        assigned.append(time.perf_counter())

    app.finalize()
    await app.start()
    if not COUNT:
        assert len(table) >= 20_000, len(table)  # A group for each machine.
        print(f"RESULT {time.perf_counter() - assigned[0]}", file=sys.__stdout__, flush=True)
        os._exit(0)
    await asyncio.Event().wait()


asyncio.run(main())

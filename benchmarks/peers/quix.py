"""Quix Streams with its default state store and commit interval."""

import tempfile

from quixstreams import Application

from benchmarks.peers.shared import BROKER, PREFIX, advance

with tempfile.TemporaryDirectory(dir=".") as folder:
    app = Application(
        BROKER,
        consumer_group=f"{PREFIX}-quix",
        auto_offset_reset="earliest",
        state_dir=folder,
        loglevel="ERROR",
    )
    frame = app.dataframe(app.topic(f"{PREFIX}.readings", value_deserializer="bytes"))
    frame.update(
        lambda value, state: state.set_bytes("s", advance(value, state.get_bytes("s"))), stateful=True
    )
    app.run()

"""Starting and stopping a worker."""

import asyncio
import contextlib
import logging
import os
import signal
import socket
import threading
from typing import NoReturn

from aiokafka.structs import TopicPartition

from service.config.model import Config
from service.engine.warm_up import warm_up
from service.errors import ForewarnError
from service.kafka.layout import Topics
from service.kafka.topics import check_topics
from service.metrics import Metrics
from service.worker.faust_app import App
from service.worker.probes import Probes
from service.worker.processor import Processor
from service.worker.writer import Writer

_log = logging.getLogger(__name__)
_STOP_SECONDS = 50.0
_LEAVE_SECONDS = 5.0


def run_worker(config: Config, listener: socket.socket | None) -> NoReturn:
    partitions = check_topics(config.service)
    for name in ("faust", "mode", "aiokafka"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    metrics = Metrics()
    probes = Probes(metrics)
    if listener:
        probes.serve(listener)
    warm_up(config)  # Before joining: compiling holds the GIL, which would stop heartbeats.
    asyncio.run(_run(config, partitions, metrics, probes))


async def _run(config: Config, partitions: int, metrics: Metrics, probes: Probes) -> NoReturn:
    try:
        app = App(config.service)
        app.finalize()
        await app.start()
        writer = Writer(app.producer.client, config.service.write_timeout)
        processor = Processor(config, partitions, app.consumer, writer, metrics)
        app.listener, probes.unready = _FatalOnError(processor), processor.unready
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, _stop, processor)
        await app.consumer.subscribe(list(Topics(config.service.prefix).inputs))
        await processor.run()
    except Exception as error:
        _die(error)
    # All is durable. Leaving the group only spares the others the session timeout.
    _exit_after(_LEAVE_SECONDS, 0)
    with contextlib.suppress(Exception):
        await app.consumer.leave()
    _log.info("Stopped")
    os._exit(0)


class _FatalOnError:
    """aiokafka logs and swallows what a rebalance listener raises, and would then carry on."""

    def __init__(self, processor: Processor) -> None:
        self._processor = processor

    async def revoked(self) -> None:
        try:
            await self._processor.revoked()
        except Exception as error:
            _die(error)

    def assigned(self, partitions: list[TopicPartition], generation: int) -> None:
        self._processor.assigned(partitions, generation)


def _stop(processor: Processor) -> None:
    processor.stop()
    _exit_after(_STOP_SECONDS, 1)


def _exit_after(seconds: float, code: int) -> None:
    watchdog = threading.Timer(seconds, os._exit, [code])
    watchdog.daemon = True
    watchdog.start()


def _die(error: Exception) -> NoReturn:
    """Exit without unwinding, so that nothing can commit past a write that failed."""
    _log.error("Stopping: %s", error, exc_info=None if isinstance(error, ForewarnError) else error)
    os._exit(1)

"""Running `serve`."""

import gc
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime

import uvicorn

from service.config.model import Config
from service.embedded import EmbeddedRuntime
from service.engine.warm_up import warm_up
from service.errors import ForewarnError
from service.kafka.follower import BrokerRuntime
from service.metrics import Metrics
from service.storage.database import Database
from service.web.app import create_app
from service.web.context import Context, Runtime
from service.web.ticker import tick_if_due


@contextmanager
def open_service(config: Config) -> Iterator[Context]:
    with ExitStack() as stack:
        database = stack.enter_context(closing(Database(config.service.data)))
        metrics = Metrics()
        runtime: Runtime
        if config.service.broker:
            runtime = BrokerRuntime(config.service, database)
        else:
            warm_up(config)
            runtime = EmbeddedRuntime(config, database, metrics)
        stack.callback(runtime.close)
        yield Context(config, database, runtime, metrics)


def serve(
    context: Context, listener: socket.socket, beside: Callable[[threading.Event], None] | None = None
) -> None:
    """Until SIGINT or SIGTERM, or a fault, which is raised. `beside` runs meanwhile, until its event is set."""
    settings = uvicorn.Config(
        create_app(context), log_level="warning", timeout_graceful_shutdown=20, limit_concurrency=1000
    )
    server = uvicorn.Server(settings)
    stop = threading.Event()

    def keep_time(stop: threading.Event) -> None:
        while not stop.wait(0.5):
            with suppress(ForewarnError):  # It is kept as the runtime's fault.
                context.runtime.tend()
            if context.runtime.fault:
                server.should_exit = True
            elif context.config.service.daily_tick:
                tick_if_due(context, datetime.now(UTC))

    threads = [threading.Thread(target=job, args=[stop], daemon=True) for job in (keep_time, beside) if job]
    for number in (signal.SIGINT, signal.SIGTERM):
        # uvicorn raises the signal again once it has stopped, which would skip our own closing.
        signal.signal(number, server.handle_exit)
    gc.freeze()
    gc.set_threshold(200_000, 50, 100)
    for thread in threads:
        thread.start()
    try:
        server.run([listener])
    finally:
        stop.set()
        for thread in threads:
            thread.join(timeout=10)
    if context.runtime.fault:
        raise context.runtime.fault

"""Filing and delivering alarms, to a target for cases and one for episodes, with a short queue and a long one."""

import tempfile
import time
from pathlib import Path
from unittest import mock

from benchmarks.measure import databases, show
from service.config.model import Config
from service.delivery.sender import Sender
from service.web.server import open_service
from tests.support.alarms import alarm
from tests.support.desk import BY_CASE, BY_EPISODE


def run() -> None:
    for name, new_database in databases():
        (few, short, _), (filing, long, place) = (_measure(new_database(), count) for count in (1000, 10_000))
        show(
            f"{name}: filing and queueing one of 10,000 alarms",
            f"{filing * 1e3:.2f} ms; {filing / few:.2f} of that with 1,000",
        )
        show(
            f"{name}: a delivery, with 10,000 waiting",
            f"{long * 1e3:.2f} ms; {long / short:.2f} of that with 1,000",
        )
        show(f"{name}: a critical behind them is delivery number", str(place))


def _measure(database: str | None, count: int) -> tuple[float, float, int]:
    """The target takes no time, so that only Forewarn's own work is counted."""
    with tempfile.TemporaryDirectory() as folder, mock.patch("service.web.server.warm_up"):
        settings = {"data": Path(folder)} | ({"database": database} if database else {})
        config = Config.model_validate({"service": settings, "targets": [BY_CASE, BY_EPISODE]})
        with open_service(config, "http://console") as service:
            alarms = [*(alarm(f"W{number}") for number in range(count)), alarm("C", severity="critical")]
            began = time.perf_counter()
            for first in range(0, len(alarms), 500):
                service.runtime.raise_alarms(alarms[first : first + 500])
            service.dispatcher.dispatch(time.time())
            for _ in range(0, len(alarms), 500):
                service.dispatcher.dispatch(time.time() + 20)
            filing, sent = (time.perf_counter() - began) / count, []
            courier = service.couriers[1]
            courier.deliver = lambda each, *_: sent.append(each.subject)
            sender = Sender(courier, service.database, service.metrics, service.dispatcher)
            began = time.perf_counter()
            for _ in range(len(alarms)):
                sender._turn()
            assert len(sent) == len(alarms)
            return filing, (time.perf_counter() - began) / count, sent.index("C") + 1

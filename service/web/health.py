"""What is wrong with Forewarn itself, for the banner on every page and for the probes."""

import time
from typing import Literal, NamedTuple

from fastapi import APIRouter
from fastapi.responses import JSONResponse

from service.jobs.blindness import explained, remedy_for
from service.jobs.context import Context
from service.kafka.bookmark import other_serve, twin_warning
from service.kafka.layout import Topics
from service.web.context import Service

router = APIRouter()


class Banner(NamedTuple):
    severity: Literal["warning", "critical"]
    text: str


def banners(service: Context, has_database: bool) -> list[Banner]:
    found, sight = list[Banner](), service.sight
    if sight and (trouble := sight.trouble(time.monotonic())):
        found.append(
            Banner("critical", f"{explained(trouble, time.time(), sight.lag.total())} {remedy_for(trouble)}")
        )
    elif sight and sight.is_forbidden:
        group = Topics(service.config.service.prefix).group
        text = f"Forewarn cannot tell whether its workers run. In Kafka, grant serve Describe on the group {group}."
        found.append(Banner("warning", text))
    if sight and has_database and (host := other_serve(service.database, time.time())):
        found.append(Banner("warning", twin_warning(Topics(service.config.service.prefix), host)))
    return found


@router.get("/healthz")
async def get_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/readyz")
async def get_readiness(service: Service, of: Literal["all", "console"] = "all") -> JSONResponse:
    """200 when events can be taken and answers are current; else 503, with the reason.

    `of=console` asks only whether pages can be shown, which they can without Kafka. Give that to a load balancer.
    """
    reason = None if service.leadership.is_connected else f"no answer from {service.database.place}"
    if of == "all":
        is_starting = service.leadership.term and not service.dispatcher.started
        reason = reason or service.runtime.unready() or ("starting delivery" if is_starting else None)
    return JSONResponse({"status": reason or "ok"}, 503 if reason else 200)

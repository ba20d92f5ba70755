"""Reading the body of a request that brings events, within limits on size, time and memory."""

import asyncio
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from gzip import GzipFile
from typing import TypeVar

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

LARGEST_BODY_BYTES = 32 << 20
_ROOM_BYTES = 2 * LARGEST_BODY_BYTES
_BODY_SECONDS = 120
Answer = TypeVar("Answer")


async def receive(request: Request, take: Callable[[bytes], Answer]) -> Answer:
    """`take` is given the unpacked body, in a thread."""
    with _room_for(request) as reserve:
        body = bytearray()
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                async for chunk in request.stream():
                    reserve(len(body) + len(chunk))
                    body += chunk
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(408, "the body did not arrive") from None
        return await run_in_threadpool(lambda: take(_unpacked(bytes(body))))


def _unpacked(body: bytes) -> bytes:
    try:
        if (
            body.startswith(b"\x1f\x8b")
            and len(body := GzipFile(fileobj=io.BytesIO(body)).read(LARGEST_BODY_BYTES + 1))
            > LARGEST_BODY_BYTES
        ):
            raise _too_large()
    except (OSError, EOFError, zlib.error):
        raise HTTPException(400, "the body is not valid gzip") from None
    return body


@contextmanager
def _room_for(request: Request) -> Iterator[Callable[[int], None]]:
    """Gives a way to reserve memory for a body of some size, so overload is a quick 429 and never a growing queue."""
    state, declared, held = request.app.state, request.headers.get("content-length", ""), 0
    growth = 20 if "content-encoding" in request.headers else 1

    def reserve(size: int) -> None:
        nonlocal held
        if size > LARGEST_BODY_BYTES:
            raise _too_large()
        more = max(min(growth * size, LARGEST_BODY_BYTES) - held, 0)
        if state.reserved_bytes + more > _ROOM_BYTES:
            raise HTTPException(
                429, "too many events are waiting; nothing was stored, so try again", {"Retry-After": "1"}
            )
        state.reserved_bytes, held = state.reserved_bytes + more, held + more

    try:
        reserve(int(declared) if declared.isdecimal() else 0)
        yield reserve
    finally:
        state.reserved_bytes -= held


def _too_large() -> HTTPException:
    return HTTPException(413, f"the body is larger than {LARGEST_BODY_BYTES >> 20} MiB; send it in parts")

"""Tokens, and the defences against other web sites, in front of every route."""

import ipaddress
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

from fastapi import HTTPException, Request
from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from service.config.access import Role, Tokens, credentials
from service.config.settings import Settings
from service.events.base import Event
from service.events.control import Confirm, Pause, Reset, Resume, Retire, Revoke, Tune

_LARGEST_COMMAND_BYTES = 65536
_LONGEST_NAME = 100
_OPEN = ("/healthz", "/readyz", "/ping", "/health")
_INFLUX = ("/write", "/query", "/api/v2/write", "/api/v3/write_lp")


class Visitor(NamedTuple):
    name: str | None
    may_operate: bool


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._tokens = app, Tokens()
        self._user_header = settings.user_header
        self._public = urlsplit(settings.public_url or "")
        self._hosts = {
            "localhost",
            settings.host,
            self._public.hostname,
            *settings.allowed_hosts.lower().split(","),
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        guarded = scope["type"] == "http" and scope["path"] not in _OPEN
        refusal = None
        if guarded:
            headers = Headers(scope=scope)
            authorization = self._authorization(scope, headers)
            refusal = self._refusal(scope["method"], scope["path"], headers, authorization)
            scope.setdefault("state", {}).update(
                visitor=self._visitor(headers), may_steer=not self._tokens.refusal(authorization, "send")
            )
        await (refusal or self._app)(scope, receive, send)

    def _authorization(self, scope: Scope, headers: Headers) -> str:
        """InfluxDB's first clients put the password in the address, or write `Token user:password`."""
        given = headers.get("authorization", "")
        if scope["path"] not in _INFLUX or not self._tokens.refusal(given, "ingest"):
            return given
        if given.lower().startswith("token ") and ":" in given:
            return f"Bearer {given.partition(':')[2]}"
        return given or f"Bearer {parse_qs(scope['query_string'].decode('latin-1')).get('p', [''])[0]}"

    def _visitor(self, headers: Headers) -> Visitor:
        """Behind a proxy that names its users, a name typed at the sign-in counts for nothing."""
        authorization = headers.get("authorization", "")
        given = credentials(authorization)[0]
        if self._user_header:
            given = headers.get(self._user_header, "").encode("latin-1")
        try:
            name = given.decode()
        except UnicodeDecodeError:
            name = given.decode("latin-1")
        name = "".join(filter(str.isprintable, name)).strip()[:_LONGEST_NAME]
        is_secret = self._tokens.is_token(name)
        return Visitor(
            None if is_secret else name or None, not self._tokens.refusal(authorization, "operate")
        )

    def _refusal(self, method: str, path: str, headers: Headers, authorization: str) -> Response | None:
        reads, host = method in ("GET", "HEAD"), headers.get("host", "")
        if not (self._tokens or self._is_ours(host)):
            return _answer(421, "this host name is not ours; add it to allowed_hosts")
        origin, site = headers.get("origin"), headers.get("sec-fetch-site")
        foreign = (
            site not in ("same-origin", "none")
            if site
            else origin and origin.partition("://")[2] not in {host, self._public.netloc} - {""}
        )
        if foreign and not reads:
            return _answer(403, "requests from other web sites are refused")
        sends = path in _INFLUX or (not reads and (path == "/v1/events" or path.startswith("/v1/sources/")))
        role: Role = "ingest" if sends else "read" if reads else "operate"
        if status := self._tokens.refusal(authorization, role):
            needed = "send token or the ingest" if sends else role
            return _answer(status, f"this needs the {needed} token, as a bearer token or as the password")
        length = headers.get("content-length", "0")
        if (
            role == "operate"
            and (method, path) != ("POST", "/uploads")
            and (
                "transfer-encoding" in headers
                or not length.isdecimal()
                or int(length) > _LARGEST_COMMAND_BYTES
            )
        ):
            return _answer(413, f"the body must state its length, of at most {_LARGEST_COMMAND_BYTES} bytes")
        return None

    def _is_ours(self, host: str) -> bool:
        """DNS rebinding needs a name that the attacker controls, so a bare address is always safe."""
        try:
            name = urlsplit(f"//{host}").hostname or "localhost"
            return name in self._hosts or bool(ipaddress.ip_address(name))
        except ValueError:
            return False


def require_right_to_send(request: Request, events: Iterable[tuple[int, Event]]) -> None:
    """Nothing is kept of a refused request, not even as a dead letter, which an operator might send again."""
    for place, event in () if request.state.may_steer else events:
        if isinstance(event, Reset | Revoke | Retire | Pause | Resume | Tune | Confirm):
            raise HTTPException(
                403, f"event {place} is a {event.type}, which needs the send token; nothing was stored"
            )


def _answer(status: int, detail: str) -> Response:
    return JSONResponse(
        {"detail": detail}, status, {"WWW-Authenticate": 'Basic realm="Forewarn"'} if status == 401 else None
    )

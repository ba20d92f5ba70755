"""The one way to make an HTTP client."""

import ssl
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import httpx
import socksio

from service.network.proxies import proxy_for
from service.network.trust import trusting

HEADERS = {"User-Agent": f"Forewarn/{version('forewarn')}", "Accept": "application/json, */*;q=0.8"}


class _UnusableProxyError(httpx.ProxyError):
    """Its message is ours, and so holds no password."""


def http_client(timeout: float | httpx.Timeout, ca_file: Path | None = None, place: str = "") -> httpx.Client:
    """It follows no redirect. `place` names the setting that gave `ca_file`."""
    trust = cache(partial(trusting, ca_file, place))
    if ca_file:
        trust()
    return httpx.Client(transport=_Routes(trust), trust_env=False, timeout=timeout, headers=HEADERS)


def trouble(error: Exception) -> str:
    """Why a request got no answer. It never holds the address, since that may carry a secret."""
    if isinstance(error, _UnusableProxyError):
        return str(error)
    if "CERTIFICATE" in str(error):
        return "its certificate is not trusted"
    if isinstance(error, TimeoutError | httpx.TimeoutException):
        return "unreachable (it did not answer in time)"
    return "unreachable (no connection could be made, or it was broken off)"


class _Routes(httpx.BaseTransport):
    """A proxy that cannot be used fails only the requests that would take it."""

    def __init__(self, trust: Callable[[], ssl.SSLContext]) -> None:
        self._trust = trust
        self._transports: dict[tuple[tuple[str, str] | None, str], httpx.HTTPTransport] = {}

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        route = proxy, scheme = proxy_for(request.url), request.url.scheme
        if route not in self._transports:
            self._transports[route] = self._transport(proxy, scheme)
        try:
            return self._transports[route].handle_request(request)
        except socksio.SOCKSError:
            raise _UnusableProxyError("the proxy does not speak SOCKS 5") from None

    def _transport(self, proxy: tuple[str, str] | None, scheme: str) -> httpx.HTTPTransport:
        # Loading the system's authorities takes a while, and plain HTTP needs none.
        trust = self._trust() if scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if proxy is None:
            return httpx.HTTPTransport(trust)
        variable, address = proxy
        if address.startswith("socks://"):  # As GNOME writes it.
            address = address.replace("socks", "socks5", 1)
        try:
            own = trusting(None, variable) if address.startswith("https") else None
            return httpx.HTTPTransport(trust, proxy=httpx.Proxy(address, ssl_context=own))
        except (ValueError, httpx.InvalidURL):
            raise _UnusableProxyError(
                f"{variable} must be an http://, https:// or socks5:// address"
            ) from None

    def close(self) -> None:
        for transport in self._transports.values():
            transport.close()

"""Calling a `serve`."""

import time
from typing import Any

import httpx

from service.config.access import Role, token_for
from service.errors import ForewarnError, InputError
from service.network.http import http_client, trouble

_TRIES_WHEN_BUSY = 60


class Remote:
    def __init__(self, url: str, role: Role) -> None:
        if "@" in url:
            raise InputError(f"--url: put the token in FOREWARN_{role.upper()}_TOKEN, not in the address")
        self._url = (url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/v1/events")
        token = token_for(role)
        self._client = http_client(httpx.Timeout(120, connect=10))
        if token:
            self._client.headers["Authorization"] = f"Bearer {token}"

    def call(self, method: str, path: str, body: bytes | None = None) -> Any:
        try:
            for _ in range(_TRIES_WHEN_BUSY):
                if (
                    response := self._client.request(method, self._url + path, content=body)
                ).status_code != 429:
                    break
                time.sleep(1)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise InputError(
                f"cannot reach {self._url}: {error if isinstance(error, httpx.NetworkError) else trouble(error)}"
            ) from None
        try:
            return response.raise_for_status().json()
        except (httpx.HTTPError, ValueError):
            failure = InputError if response.is_client_error else ForewarnError
            raise failure(
                f"{self._url} answered {response.status_code}: {' '.join(response.text[:300].split())}"
            ) from None

    def close(self) -> None:
        self._client.close()

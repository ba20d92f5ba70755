"""Tokens for SASL's OAUTHBEARER: from an issuer, by the client-credentials grant, or from a variable or file."""

import logging
import re
import threading
import time
from functools import lru_cache
from urllib.parse import quote_plus

import httpx
from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider

from service.config.secrets import named_secret
from service.config.settings import Settings
from service.errors import InputError
from service.network.http import http_client, trouble

_log = logging.getLogger(__name__)
_RENEW_AT = 0.5
"""Of a token's life. A broker may end a connection when its token expires, so none should begin with an old one."""
_USUAL_SECONDS = 300.0
_RETRY_SECONDS = 1.0


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0
        self._trouble = "sasl_oauth_url gave a token that has expired"

    def extensions(self) -> dict[str, str]:
        pairs = self._settings.sasl_oauth_extensions.split(",")
        return dict(pair.strip().split("=", 1) for pair in pairs if pair)

    def token(self) -> str:
        """For the clients, which take a lost connection as a reason to try again."""
        try:
            return self.current()
        except InputError as error:
            raise KafkaConnectionError(str(error)) from None

    def current(self) -> str:
        """A file is read at each login, since whatever writes it renews it."""
        if not self._settings.sasl_oauth_url:
            return named_secret("sasl_token") or ""
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._token, seconds = self._issued(self._settings.sasl_oauth_url)
                    self._renew_at, self._expires_at = now + _RENEW_AT * seconds, now + seconds
                except InputError as error:
                    self._renew_at, self._trouble = time.monotonic() + _RETRY_SECONDS, str(error)
                    if self._token:
                        _log.warning("%s", error)
            if now >= self._expires_at:
                raise InputError(self._trouble)
            return self._token

    def _issued(self, url: str) -> tuple[str, float]:
        settings, place = self._settings, "sasl_oauth_url gave no token"
        form = {"grant_type": "client_credentials"}
        form |= {"scope": settings.sasl_oauth_scope} if settings.sasl_oauth_scope else {}
        login = quote_plus(settings.sasl_user or ""), quote_plus(named_secret("sasl_password") or "")
        try:
            with http_client(
                settings.connect_timeout, settings.sasl_oauth_ca_file, "sasl_oauth_ca_file"
            ) as client:
                response = client.post(url, data=form, auth=login)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise InputError(f"{place}: {trouble(error)}") from None
        try:
            answer = response.raise_for_status().json()
            return str(answer["access_token"]), float(answer.get("expires_in") or _USUAL_SECONDS)
        except (httpx.HTTPError, ValueError, LookupError, TypeError):
            # Only the standard's own words are repeated, since the rest of an answer may quote the secret.
            word = re.search(
                r'"error" *: *"((?:invalid|unauthorized|unsupported)_[a-z_]{1,20})"', response.text
            )
            raise InputError(
                f"{place}: HTTP {response.status_code}{f', {word[1]}' if word else ''}"
            ) from None


def tokens_for(settings: Settings) -> Tokens:
    if not (
        settings.sasl_user and named_secret("sasl_password")
        if settings.sasl_oauth_url
        else named_secret("sasl_token")
    ):
        raise InputError(
            "OAUTHBEARER needs sasl_oauth_url, sasl_user and FOREWARN_SASL_PASSWORD;"
            " or else FOREWARN_SASL_TOKEN or FOREWARN_SASL_TOKEN_FILE"
        )
    return _shared(settings, named_secret("sasl_password"))


@lru_cache(maxsize=4)
def _shared(settings: Settings, secret: str | None) -> Tokens:
    """All of a process's clients use one token, for as long as the secret is the same."""
    return Tokens(settings)

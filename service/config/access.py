"""Who may do what over HTTP."""

import base64
import hmac
import ipaddress
from typing import Literal, get_args

from service.config.secrets import named_secret
from service.config.settings import Settings
from service.errors import InputError

Role = Literal["ingest", "send", "read", "operate"]
"""`ingest` sends data. `send` may also send the events that steer a subject."""
_SHORTEST_TOKEN = 16
_ENOUGH: dict[Role, tuple[Role, ...]] = {
    "ingest": ("ingest", "send", "operate"),
    "send": ("send", "operate"),
    "read": ("read", "operate"),
    "operate": ("operate",),
}


def token_for(needed: Role) -> str | None:
    """For a client: of the tokens that would do, the one that it has. Sending tries the fuller right first."""
    roles: tuple[Role, ...] = ("send", "operate", "ingest") if needed == "send" else _ENOUGH[needed]
    return next(filter(None, (named_secret(f"{role}_token") for role in roles)), None)


class Tokens:
    """From FOREWARN_SEND_TOKEN and its like. Once any is set, every route but the probes needs one."""

    def __init__(self) -> None:
        roles: tuple[Role, ...] = get_args(Role)
        self._tokens = {role: token for role in roles if (token := named_secret(f"{role}_token"))}
        if short := [role for role, token in self._tokens.items() if len(token) < _SHORTEST_TOKEN]:
            raise InputError(
                f"FOREWARN_{short[0].upper()}_TOKEN must have at least {_SHORTEST_TOKEN} characters"
            )

    def __bool__(self) -> bool:
        return bool(self._tokens)

    def is_token(self, text: str) -> bool:
        """A token typed where the name belongs must not be shown as a name."""
        return any(hmac.compare_digest(token.encode(), text.encode()) for token in self._tokens.values())

    def refusal(self, authorization: str, needed: Role) -> int | None:
        """401, 403, or None to let it through. The operating token may do everything."""
        offered = credentials(authorization)[1]
        held = {role for role, token in self._tokens.items() if hmac.compare_digest(token.encode(), offered)}
        return None if not self._tokens or held.intersection(_ENOUGH[needed]) else 403 if held else 401


def credentials(authorization: str) -> tuple[bytes, bytes]:
    """The name, if there is one, and the password or bearer token."""
    scheme, _, given = authorization.partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(given).partition(b":")[::2]
        return b"", given.strip().encode()
    except ValueError:
        return b"", b""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def require_protection(settings: Settings) -> None:
    if not (is_loopback(settings.host) or Tokens() or settings.no_auth):
        raise InputError(
            f"listening on {settings.host} needs FOREWARN_SEND_TOKEN, FOREWARN_READ_TOKEN or FOREWARN_OPERATE_TOKEN;"
            " or pass --no-auth to let anyone who can reach it do anything"
        )

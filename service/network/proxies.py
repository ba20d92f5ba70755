"""HTTP_PROXY, HTTPS_PROXY, ALL_PROXY and NO_PROXY.

httpx reads them too, but fails on a range of IPv6 addresses and takes a range of IPv4 ones for a single address.
"""

import ipaddress
import re
from urllib.request import getproxies

import httpx

_PORTS = {"http": 80, "https": 443}
_ENTRY = re.compile(r"(?:(\w+)://)?(\[[^\]]*\](?:/\d+)?|[^:]*)(?::(\d{1,5}))?")


def proxy_for(url: httpx.URL) -> tuple[str, str] | None:
    """The variable that applies to this address, and the proxy that it names."""
    found = getproxies()
    if any(_covers(entry, url) for entry in re.findall(r"[^\s,]+", found.get("no", "").lower())):
        return None
    for scheme in (url.scheme, "all"):
        if proxy := found.get(scheme, "").strip():
            return f"{scheme.upper()}_PROXY", proxy if "://" in proxy else f"http://{proxy}"
    return None


def _covers(entry: str, url: httpx.URL) -> bool:
    """A range covers addresses only. As in curl and Go, a name is not looked up to see whether it lies in one."""
    scheme, pattern, port = match.groups() if (match := _ENTRY.fullmatch(entry)) else (None, entry, None)
    if scheme not in (None, "all", url.scheme) or (
        port and int(port) != (url.port or _PORTS.get(url.scheme))
    ):
        return False
    host = url.host.rstrip(".")
    try:
        return ipaddress.ip_address(host) in ipaddress.ip_network(
            re.sub(r"[\[\]]", "", pattern), strict=False
        )
    except ValueError:
        name = pattern.lstrip("*").rstrip(".")
        return pattern == "*" or (bool(name) and (host == name or host.endswith(f".{name.lstrip('.')}")))

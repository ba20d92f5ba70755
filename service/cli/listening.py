"""Taking a port, before any slow start-up, so that a busy one is reported at once."""

import errno
import os
import socket
from typing import TYPE_CHECKING

from service.errors import InputError

if TYPE_CHECKING:
    from service.config.settings import Settings


def listen(settings: "Settings", port: int) -> socket.socket:
    from service.config.access import require_protection

    require_protection(settings)
    host = settings.host
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is already in use; choose another with --port") from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise InputError(f"cannot listen on {host}:{port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

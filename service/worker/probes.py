"""A worker's /metrics, /healthz and /readyz, on a thread of their own so that a restore cannot stall them."""

import socket
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from service.config.access import Tokens
from service.metrics import Metrics


class Probes:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics, self._tokens = metrics, Tokens()
        self.unready: Callable[[], str | None] = lambda: "starting"

    def answer(self, path: str, authorization: str) -> tuple[int, bytes]:
        if path == "/metrics":
            if status := self._tokens.refusal(authorization, "read"):
                return status, b"this needs the read token\n"
            return 200, generate_latest(self._metrics.registry)
        if path == "/readyz" and (reason := self.unready()):
            return 503, f"{reason}\n".encode()
        return (200, b"ok\n") if path in ("/healthz", "/readyz") else (404, b"not found\n")

    def serve(self, listener: socket.socket) -> None:
        answer = self.answer

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                status, body = answer(self.path.partition("?")[0], self.headers.get("Authorization", ""))
                self.send_response(status)
                self.send_header("Content-Type", CONTENT_TYPE_PLAIN_0_0_4)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, format: str, *args: object) -> None:
                """Probes come every few seconds."""

        server = ThreadingHTTPServer(listener.getsockname()[:2], Handler, bind_and_activate=False)
        server.socket.close()
        server.socket = listener
        threading.Thread(target=server.serve_forever, name="probes", daemon=True).start()

"""Serves `/metrics` and `/healthz`."""

import logging
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from prometheus_client.exposition import choose_encoder

from stopewatch.errors import StopewatchError
from stopewatch_services.monitoring.metrics import Metrics

log = logging.getLogger(__name__)

DEFAULT_PORT = 9857
_NOTICE_STOP_S = 0.1


class _Server(socketserver.ThreadingTCPServer):
    """Not HTTPServer, which looks its own name up: that hangs in a mine with no name server."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, metrics: Metrics) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.metrics = metrics
        super().__init__((host, port), _Handler)

    def handle_error(self, request: object, client_address: object) -> None:
        log.debug("A request from %s failed.", client_address, exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10  # seconds for which a client that says nothing may hold a thread

    def do_GET(self) -> None:
        metrics, kind = self.server.metrics, "text/plain; charset=utf-8"
        match self.path.partition("?")[0]:
            case "/metrics":
                encoder, kind = choose_encoder(self.headers.get("Accept", ""))
                status, body = HTTPStatus.OK, encoder(metrics.registry)
            case "/healthz":
                troubles = metrics.pulse.troubles()
                status = HTTPStatus.SERVICE_UNAVAILABLE if troubles else HTTPStatus.OK
                body = ("\n".join(troubles or ["ok"]) + "\n").encode()
            case _:
                status, body = HTTPStatus.NOT_FOUND, b"Try /metrics or /healthz.\n"
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        """A line for every scrape would drown the log."""


@contextmanager
def serving(metrics: Metrics, host: str, port: int | None) -> Iterator[None]:
    """Serve while the block lasts. Port 0 serves nothing. None is the default port, which is not worth failing for."""
    server = _listen(metrics, host, port) if port != 0 else None
    if server is None:
        yield
        return
    with server:
        threading.Thread(target=server.serve_forever, args=[_NOTICE_STOP_S], name="metrics", daemon=True).start()
        log.info("Serving /metrics and /healthz on %s, port %d.", host, server.server_address[1])
        try:
            yield
        finally:
            server.shutdown()


def _listen(metrics: Metrics, host: str, port: int | None) -> _Server | None:
    try:
        return _Server(host, port or DEFAULT_PORT, metrics)
    except (OSError, TypeError) as error:  # TypeError for a host name that cannot be encoded
        problem = (
            f"Metrics cannot be served on {host!r}, port {port or DEFAULT_PORT} ({error})."
            " Choose another --metrics-port (0 for none), or mend [monitoring] in the site file."
        )
        if port:
            raise StopewatchError(problem) from error
        log.warning("%s The run goes on without them.", problem)
        return None

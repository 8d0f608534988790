"""A threaded HTTP listener that bounds what clients can take: connections, buffers, time, work."""

import logging
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from typing import Any

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
PATIENCE_S = 10.0
LONGEST_REST_S = 1.0
SEND_BUFFER_BYTES = 64 * 1024
REST_PER_WORK = 20
"""Seconds of rest for each second of work, as the daemon's loop needs the same interpreter."""


class Listener(ThreadingTCPServer):
    """A connection is cut `PATIENCE_S` after it opened, or after its last `renew`."""

    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, host: str, port: int, handler: Callable[..., BaseRequestHandler]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._deadlines: dict[socket.socket, float] = {}
        self._rest_s = 0.0
        self._lock = threading.Lock()
        super().__init__((host, port), handler)

    def renew(self, connection: socket.socket) -> None:
        with self._lock:
            self._deadlines[connection] = time.monotonic() + PATIENCE_S

    def charge(self, work_s: float) -> None:
        """Put off the next connection in proportion to the work that a request took."""
        with self._lock:
            self._rest_s += REST_PER_WORK * work_s

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if len(self._deadlines) >= MAX_CONNECTIONS:
            return False
        self.renew(request)
        with suppress(OSError):  # a client that has already left is the handler's to find
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # Small, so that a slow viewer skips frames and does not fall ever further behind.
            request.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        return True

    def close_request(self, request: Any) -> None:
        with self._lock:
            self._deadlines.pop(request, None)
            request.close()

    def service_actions(self) -> None:
        self._cut(due_by=time.monotonic())
        with self._lock:
            rest_s, self._rest_s = self._rest_s, 0.0
        time.sleep(min(rest_s, LONGEST_REST_S))

    def server_close(self) -> None:
        self._cut(due_by=float("inf"))
        super().server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):
            log.exception("An HTTP request failed")

    def _cut(self, due_by: float) -> None:
        with self._lock:
            for connection, deadline in self._deadlines.items():
                if deadline <= due_by:
                    with suppress(OSError):
                        connection.shutdown(socket.SHUT_RDWR)

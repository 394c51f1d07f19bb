"""Serve the page. The server answers GET for two addresses and nothing else, so a browser can change nothing."""

import ipaddress
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from tdloc_ros.model.errors import InputError

LOOPBACK = "127.0.0.1"


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, page: str, scene: Callable[[], str] | None) -> None:
        self.page, self.scene = page.encode(), scene
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.is_private = _is_loopback(self.socket.getsockname()[0])


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30  # s, after which a silent client is dropped

    def handle(self) -> None:
        with suppress(ConnectionError):  # a page that was closed
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if self.server.is_private and not self._names_loopback():
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as localhost")
        elif path == "/":
            self._send(self.server.page, "text/html; charset=utf-8")
        elif path == "/scene" and self.server.scene:
            self._send(self.server.scene().encode(), "application/json")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: object) -> None:
        """A live page asks several times a second."""

    def _names_loopback(self) -> bool:
        """A website could otherwise read the page, by pointing a name of its own at this computer."""
        try:
            return _is_loopback(urlsplit("//" + self.headers.get("Host", "")).hostname or "")
        except ValueError:
            return False

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)


def parse_address(text: str) -> tuple[str, int]:
    """The host and the port of `[HOST:]PORT`.

    >>> parse_address("8765"), parse_address("[::1]:80")
    (('127.0.0.1', 8765), ('::1', 80))
    """
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise InputError(f"--listen must be PORT or HOST:PORT, such as 8765 or 0.0.0.0:8765, not {text!r}")
    return host.strip("[]") or LOOPBACK, int(port)


@contextmanager
def serving(host: str, port: int, page: str, scene: Callable[[], str] | None = None) -> Iterator[str]:
    """Serve from another thread meanwhile, and give the page's address. Port 0 takes any that is free."""
    try:
        server = _Server(host, port, page, scene)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; choose another with --listen") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/"
        finally:
            server.shutdown()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

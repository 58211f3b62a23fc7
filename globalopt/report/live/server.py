"""Serves the live page from a store, on loopback. It only ever reads."""

import json
import logging
import threading
import time
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from ...errors import InputError
from ...store.reader import read_folder
from .. import sweep
from ..explorer import Cases
from ..pages import live_page
from .snapshot import Snapshots, evaluations_of, version_of

logger = logging.getLogger(__name__)

DEFAULT_PORT = 8788
_LOOPBACK = "127.0.0.1"


class WatchServer(ThreadingHTTPServer):
    """Port 0 is any free one. With no port it takes the default, or any free one if that is in use."""

    def __init__(self, folder: Path, port: int | None = None, index: Mapping[str, Any] | None = None) -> None:
        """`index` has the settings of each case, if the folder holds a sweep."""
        self._folder, self._index = folder, index
        self._evaluations: tuple[int | None, str] = (None, "")
        self._lock = threading.Lock()
        self._stale_at = 0.0
        self.snapshot()  # so that a wrong folder is refused at once
        try:
            super().__init__((_LOOPBACK, DEFAULT_PORT if port is None else port), _Handler)
        except OSError as error:
            if port is not None:
                raise InputError(
                    f"--port {port}: {error.strerror}. Choose another, or leave it out."
                ) from None
            super().__init__((_LOOPBACK, 0), _Handler)

    @property
    def link(self) -> str:
        return f"http://{_LOOPBACK}:{self.server_port}/"

    def snapshot(self) -> str:
        """However many pages are open, reading takes at most a tenth of the time: the study needs the file."""
        with self._lock:
            began = time.monotonic()
            if began >= self._stale_at:
                self._latest = json.dumps(self._read())
                self._stale_at = began + max(10 * (time.monotonic() - began), 0.5)
            return self._latest

    def _read(self) -> dict[str, Any]:
        if self._index:
            self._cases: Cases = sweep.load_cases(self._folder, self._index)
            return sweep.snapshot(self._cases, len(self._index)) | {"version": self._version}
        contents = read_folder(self._folder)
        self._cases = {"": ({}, result := contents.result)}
        return Snapshots().take(result, len(contents.pending))

    @property
    def _version(self) -> int:
        return version_of(result for _, result in self._cases.values())

    def evaluations(self) -> str:
        """As of the last snapshot."""
        with self._lock:
            if self._evaluations[0] != self._version:
                self._evaluations = (self._version, json.dumps(evaluations_of(self._cases)))
            return self._evaluations[1]

    def handle_error(self, request: Any, client_address: Any) -> None:
        logger.debug("A request for the page failed.", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: WatchServer

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        # Another site can point its own name at this machine, and would then be allowed to read the study.
        if urlsplit(f"//{self.headers.get('Host', '')}").hostname not in (_LOOPBACK, "localhost", "::1"):
            self._send(HTTPStatus.FORBIDDEN, "text/plain", f"Open this page as localhost or {_LOOPBACK}.")
        elif address.path != "/":
            self._send(HTTPStatus.NOT_FOUND, "text/plain", "The only page is /.")
        elif "evaluations" in parse_qs(address.query):
            self._send(HTTPStatus.OK, "application/json", self.server.evaluations())
        elif "snapshot" not in parse_qs(address.query):
            self._send(HTTPStatus.OK, "text/html", live_page())
        else:
            try:
                snapshot = self.server.snapshot()
            except InputError as error:
                snapshot = json.dumps({"problem": str(error)})
            self._send(HTTPStatus.OK, "application/json", snapshot)

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        logger.debug(format, *args)

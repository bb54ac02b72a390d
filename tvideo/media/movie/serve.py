"""Giving ffmpeg a file that only fsspec can reach, without copying it or sharing credentials."""

import re
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from tvideo.storage.failures import reading
from tvideo.storage.location import Location


@contextmanager
def ffmpeg_input(location: Location) -> Iterator[str]:
    """Yield a name for ffmpeg's -i. A remote file is served on loopback, under a secret path."""
    if location.is_local:
        yield f"file:{location.path}"
        return
    suffix = location.suffix if location.suffix[1:].isalnum() else ""
    secret, failures = f"/{secrets.token_hex(16)}{suffix}", list[Exception]()
    with reading(location):
        size = location.size()

    class Ranges(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            asked = re.match(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
            start = int(asked[1]) if asked else 0
            stop = min(int(asked[2]) + 1, size) if asked and asked[2] else size
            if not secrets.compare_digest(self.path.encode(), secret.encode()) or start >= size:
                self.send_error(416)
                return
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
            self.send_header("Content-Length", str(stop - start))
            self.end_headers()
            with suppress(ConnectionError):  # ffmpeg hangs up whenever it seeks
                for piece in _pieces(location, start, stop, failures):
                    self.wfile.write(piece)

        def log_message(self, format: str, *args: Any) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{secret}"
        finally:
            server.shutdown()
            if failures:  # ffmpeg would take the gap for the file's end
                with reading(location, "check the connection and run again"):
                    raise failures[0]


def _pieces(
    location: Location, start: int, stop: int, failures: list[Exception]
) -> Iterator[bytes]:
    try:
        yield from location.pieces(start, stop)
    except Exception as error:
        failures.append(error)

"""A disk, a web server and an S3 server that fail at chosen calls, all in this process."""

import errno
import io
import itertools
import logging
import os
import threading
from contextlib import contextmanager

import pytest
import s3fs
from moto.server import create_backend_app
from werkzeug import Request, Response
from werkzeug.exceptions import NotFound
from werkzeug.serving import make_server
from werkzeug.utils import send_from_directory

from tests.s3 import environment_for


class Outage:
    """Fails `length` calls, from the one numbered `first`. By default it only counts them."""

    def __init__(self):
        self.plan(0, 0)

    def plan(self, first, length):
        self._numbers, self._first, self._length = itertools.count(), first, length
        self.calls, self.struck = 0, []

    def strikes(self, call):
        self.calls = next(self._numbers) + 1
        if is_struck := 0 < self.calls - self._first <= self._length:
            self.struck.append(call)
        return is_struck


@contextmanager
def failing_disk(folder, outage):
    """Give an I/O error when this process opens, lists, stats or changes files in `folder`."""

    def failing(name, plain):
        def call(*arguments, **more):
            path = str(arguments[0]) if arguments else ""
            if path.startswith(f"{folder}/") and outage.strikes(f"{name} {path}"):
                raise OSError(errno.EIO, os.strerror(errno.EIO), path)
            return plain(*arguments, **more)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("stat", "scandir", "listdir", "mkdir", "rename", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, failing(name, getattr(os, name)))
        patch.setattr("builtins.open", opening := failing("open", io.open))
        patch.setattr(io, "open", opening)
        yield


def refusal(status, code):
    return Response(f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status)


@contextmanager
def _serving(answer):
    def app(environ, begin):
        return answer(Request(environ, populate_request=False))(environ, begin)

    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


def web_server(folder, alter):
    """Serve `folder` with ranges. `alter(request, usual)` answers; `usual()` is the true answer."""

    def usual(request):
        try:
            return send_from_directory(folder, request.path[1:], request.environ)
        except NotFound:
            return Response(status=404)

    return _serving(lambda request: alter(request, lambda: usual(request)))


@contextmanager
def s3_server(bucket, alter):
    """Serve moto with altered answers, as `web_server` does, and yield the URL of a new bucket."""
    moto = create_backend_app("s3")

    def answer(request):
        return alter(request, lambda: Response.from_app(moto, request.environ, buffered=True))

    with _serving(answer) as url, pytest.MonkeyPatch.context() as patch:
        for name, value in environment_for(url).items():
            patch.setenv(name, value)
        # The libraries' own retries would hide short faults from tvideo, and take seconds.
        patch.setenv("AWS_MAX_ATTEMPTS", "1")
        patch.setattr(s3fs.S3FileSystem, "retries", 1)
        s3fs.S3FileSystem.clear_instance_cache()
        moto.test_client().put(f"/{bucket}")
        try:
            yield f"s3://{bucket}"
        finally:
            s3fs.S3FileSystem.clear_instance_cache()

"""Running ffmpeg so that its complaints are heard and it never outlives this process."""

import io
import os
import re
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, Self, cast

import imageio_ffmpeg

from tvideo.errors import TVideoError, redact

Listener = Callable[[str, str], None]  # takes a line of the log: its level and its text

_LINE = re.compile(r"(?:\[[^\]]* @ \w+\] )*\[(info|warning|error|fatal|panic)\] (.*)", re.DOTALL)
DAMAGED = re.compile(r"corrupt decoded frame|Error submitting packet|Decoding error")
_PIPE_BYTES = 2**20
# Its input ends when we die, even by SIGKILL. Unlike prctl, this needs no code run after a fork.
_WATCHDOG = 'read _; kill -9 "$0"'


class FfmpegError(TVideoError):
    """ffmpeg ended badly. The message is its own first complaint."""


@cache
def executable() -> str:
    try:
        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError:
        raise TVideoError("ffmpeg was not found; install it, or set IMAGEIO_FFMPEG_EXE.") from None


def threads() -> int:
    """For a codec. Each thread holds frames, so there are never very many."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def _messages(line: str) -> list[tuple[str, str]]:
    """showinfo logs a line in pieces, so a decoder's complaint can land inside it, unlabelled."""
    if not (match := _LINE.match(line)):
        return []
    level, text = match.groups()
    if line.startswith("[Parsed_showinfo") and (complaint := DAMAGED.search(text)):
        return [(level, text[: complaint.start()]), ("warning", text[complaint.start() :])]
    return [(level, text)]


class Ffmpeg:
    """One process, killed on leaving the `with` block if it still runs."""

    def __init__(
        self, arguments: Sequence[object], listener: Listener | None = None, cwd: Any = None
    ) -> None:
        common = "-hide_banner -nostdin -nostats -y -loglevel repeat+level+info -filter_threads 1"
        hidden = ("http_proxy", "FFREPORT", "AV_LOG_FORCE_COLOR")
        apart: dict[str, Any] = {"process_group": 0} if os.name == "posix" else {}
        self._process: Any = subprocess.Popen(
            [executable(), *common.split(), *map(str, arguments)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=cwd,
            env={name: value for name, value in os.environ.items() if name not in hidden},
            restore_signals=False,  # so that a file size limit is an error it can report
            **apart,  # Ctrl-C is ours to handle
        )
        self._watchdog = None
        if os.name == "posix":
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHDOG, str(self._process.pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                **apart,
            )
        self.stdin = cast(io.FileIO, self._process.stdin)
        self.stdout = cast(io.FileIO, self._process.stdout)
        if sys.platform == "linux":
            import fcntl

            for pipe in (self.stdin.fileno(), self.stdout.fileno()):
                with suppress(OSError):
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._errors: deque[str] = deque(maxlen=20)
        self._log = threading.Thread(target=self._follow, args=(listener,), daemon=True)
        self._log.start()

    def _follow(self, listener: Listener | None) -> None:
        with io.BufferedReader(self._process.stderr) as log:
            for raw in log:
                for level, text in _messages(raw.decode(errors="replace").rstrip("\r\n")):
                    if level not in ("info", "warning"):
                        self._errors.append(text)
                    if listener:
                        listener(level, text)

    def write(self, data: Any) -> None:
        view = memoryview(data).cast("B")
        try:
            while view:
                view = view[self.stdin.write(view) :]
        except BrokenPipeError:
            self.wait()
            raise FfmpegError("it stopped reading") from None

    def read_into(self, array: Any) -> bool:
        """Fill a contiguous array; False if the output ended first."""
        view = memoryview(array).cast("B")
        while view and (count := self.stdout.readinto(view)):
            view = view[count:]
        return not view

    def wait(self) -> None:
        self.stdin.close()
        self._log.join()
        if status := self._process.wait():
            full = [line for line in self._errors if re.search("No space|quota|too large", line)]
            raise FfmpegError(redact([*full, *self._errors, f"status {status}"][0]).strip(" ."))

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        if self._watchdog and self._watchdog.stdin:
            self._watchdog.kill()
            self._watchdog.wait()
            self._watchdog.stdin.close()
        self._process.wait()
        self._log.join()
        self.stdin.close()
        self.stdout.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def run(
    arguments: Sequence[object], listener: Listener | None = None, given: Any = b"", cwd: Any = None
) -> bytes:
    """Run to the end, and return the output. All of `given` is sent before any is read."""
    with Ffmpeg(arguments, listener, cwd) as process:
        process.write(given)
        process.stdin.close()
        output = process.stdout.readall()
        process.wait()
    return bytes(output)


@cache
def manual(*arguments: str) -> str:
    return run(arguments).decode(errors="replace")

"""Running ffmpeg so that its errors are reported and it never outlives this process."""

import errno
import io
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, Self, cast

import imageio_ffmpeg

from tvideo.errors import TVideoError, redact

Listener = Callable[[str], None]  # takes each line that ffmpeg writes to its standard error

_ERROR = re.compile(r"(?:\[[^\]]* @ \w+\] )*\[(?:error|fatal|panic)\] (.*)", re.DOTALL)
_BANNER = re.compile(r"\[info\] ffmpeg version (?:n?(\d+)\.(\d+))?")  # a snapshot has no number
_OLDEST = (7, 1)
# The first level lets the banner through. The second holds before any file is opened, so that a
# file's name, tags and chapters are never printed.
_COMMON = (
    "-loglevel repeat+level+info -v repeat+level+warning -nostdin -nostats -y -filter_threads 1"
)
_PIPE_BYTES = 2**20
_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # Windows gives the second
# These options can be read from a file. Windows allows a command line 32,767 characters.
_LOADABLE, _LONGEST_VALUE = re.compile(r"-(filter_complex|bsf|metadata)(:\w+)*"), 1000
_LACKING = re.compile(r"(?:No such|Unknown) (filter|decoder|bitstream filter):? '?(\w+)'?")
# The watchdog's input ends when this process dies, even by SIGKILL, and it then kills ffmpeg.
# Unlike prctl, this needs no code to run after a fork.
_WATCHDOG = 'read _; kill -9 "$0"'


class FfmpegError(TVideoError):
    """ffmpeg failed. The message is the first error that it logged."""


def executable() -> str:
    # imageio-ffmpeg would launch its own binary to try it; here every launch checks the banner.
    bundled = sorted((Path(imageio_ffmpeg.__file__).parent / "binaries").glob("ffmpeg-*"))
    if len(bundled) == 1 and os.access(bundled[0], os.X_OK) and not os.getenv("IMAGEIO_FFMPEG_EXE"):
        return str(bundled[0])
    try:
        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError:
        raise TVideoError("ffmpeg was not found; install it, or set IMAGEIO_FFMPEG_EXE.") from None


def _unusable(cause: str, needed: str = "") -> TVideoError:
    oldest = ".".join(map(str, _OLDEST))
    remedy = "set IMAGEIO_FFMPEG_EXE to"
    if os.getenv("IMAGEIO_FFMPEG_EXE"):
        remedy = "unset IMAGEIO_FFMPEG_EXE, or set it to"
    wanted = f"an ffmpeg of version {oldest} or later" + (f" that has {needed}" if needed else "")
    return TVideoError(f"{executable()} {cause}; {remedy} {wanted}.")


def _check_banner(line: str) -> None:
    if not (banner := _BANNER.match(line)):
        raise _unusable("does not answer as ffmpeg does")
    if banner[1] and (int(banner[1]), int(banner[2])) < _OLDEST:
        raise _unusable(f"is ffmpeg {banner[1]}.{banner[2]}, which is too old")


def threads() -> int:
    """Return the thread count for a codec, which is capped because each thread holds frames."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def _shortened(arguments: Sequence[object], files: ExitStack) -> list[str]:
    """Return the arguments with each long value moved to a file, which `files` deletes."""
    words = list(map(str, arguments))
    for place, value in enumerate(words[1:]):
        if len(value) > _LONGEST_VALUE and _LOADABLE.fullmatch(words[place]):
            file = Path(files.enter_context(tempfile.TemporaryDirectory()), "value")
            file.write_bytes(os.fsencode(value))
            words[place : place + 2] = f"-/{words[place][1:]}", str(file)
    return words


class Ffmpeg:
    """One process, killed on leaving the `with` block if it still runs."""

    def __init__(
        self, arguments: Sequence[object], listener: Listener | None = None, cwd: Any = None
    ) -> None:
        hidden = ("http_proxy", "FFREPORT", "AV_LOG_FORCE_COLOR")
        apart: dict[str, Any] = {"process_group": 0} if os.name == "posix" else {}
        self._files = ExitStack()
        try:
            self._process: Any = subprocess.Popen(
                [executable(), *_COMMON.split(), *_shortened(arguments, self._files)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=cwd,
                env={name: value for name, value in os.environ.items() if name not in hidden},
                restore_signals=False,  # so that a file size limit is an error it can report
                **apart,  # Ctrl-C is ours to handle
            )
        except OSError as error:
            self._files.close()
            if error.filename != executable():
                raise
            raise _unusable(f"cannot be run ({error.strerror})") from None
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
        self._banner = ""
        self._log = threading.Thread(target=self._follow, args=(listener,), daemon=True)
        self._log.start()

    def _follow(self, listener: Listener | None) -> None:
        with io.BufferedReader(self._process.stderr) as log:
            for raw in log:
                line = raw.decode(errors="replace").rstrip("\r\n")
                if not self._banner and _BANNER.match(line):
                    self._banner = line
                if error := _ERROR.match(line):
                    self._errors.append(error[1])
                if listener:
                    listener(line)

    def write(self, data: Any) -> None:
        view = memoryview(data).cast("B")
        try:
            while view:
                view = view[self.stdin.write(view) :]
        except OSError as error:
            if error.errno not in _CLOSED_PIPE:
                raise
            self.wait()
            raise FfmpegError("it stopped reading") from None

    def read_into(self, array: Any) -> bool:
        """Fill a contiguous array from the output, and return False if that ended first."""
        view = memoryview(array).cast("B")
        while view and (count := self.stdout.readinto(view)):
            view = view[count:]
        return not view

    def wait(self) -> None:
        self.stdin.close()
        self._log.join()
        # A process that was killed may not have printed its banner.
        if (status := self._process.wait()) >= 0:
            _check_banner(self._banner)
        if status:
            for lack in filter(None, map(_LACKING.search, self._errors)):
                raise _unusable(f"was built without the {lack[1]} {lack[2]}", lack[2])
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
        self._files.close()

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


def version() -> str:
    return _version(executable())


@cache
def _version(_executable: str) -> str:
    lines: list[str] = []
    run(["-h"], lines.append)
    return " ".join(next(filter(_BANNER.match, lines)).split()[1:4])


def other_version(ours: str) -> str | None:
    """Return a complaint unless this machine's ffmpeg version is `ours`.

    Workers run this check, because two versions may write different headers.
    """
    try:
        theirs = version()
    except TVideoError:
        theirs = "no usable ffmpeg"
    if theirs == ours:
        return None
    return f"A worker has {theirs} and this machine {ours}; install the same on all."


def manual(*arguments: str) -> str:
    """Return what ffmpeg prints for these help options, cached."""
    return _manual(executable(), arguments)


@cache
def _manual(_executable: str, arguments: tuple[str, ...]) -> str:
    return run(arguments).decode(errors="replace")

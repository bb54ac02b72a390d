"""YUV4MPEG on the standard input and output, which a source or target names as `-`."""

import atexit
import shutil
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from tvideo.errors import InputError, TVideoError
from tvideo.media.movie.encoders import PIPE_MUXER, Encoding
from tvideo.media.movie.process import Ffmpeg, FfmpegError
from tvideo.media.sink import GatheringSink, beyond_pixels
from tvideo.media.video import Video
from tvideo.media.workspace import Workspace
from tvideo.storage.failures import writing
from tvideo.storage.location import Location

_SIGNATURE, _PIECE_BYTES = b"YUV4MPEG2 ", 2**20
_HELD = ("pixel aspect", "field order")  # the items of `beyond_pixels` that YUV4MPEG can hold


def is_pipe(given: object) -> bool:
    """Return whether a source or target is the text `-`. A `Path` of that name is a file."""
    return isinstance(given, str) and given == "-"


@cache
def spooled_input() -> Path:
    """Copy the standard input to a file that lasts as long as this process, and return its path.

    A video is read more than once: for its index, for its analysis and for the work.
    """
    start = b"" if sys.stdin.isatty() else sys.stdin.buffer.read(len(_SIGNATURE))
    if start != _SIGNATURE:
        raise InputError(
            "The standard input is not YUV4MPEG; feed it from `ffmpeg -i FILE -f yuv4mpegpipe -`."
        )
    with writing(Location.of(tempfile.gettempdir())):
        file = Path(tempfile.mkdtemp(prefix="tvideo-"), "standard-input.y4m")
        atexit.register(shutil.rmtree, file.parent, ignore_errors=True)
        with file.open("wb") as spool:
            spool.write(start)
            shutil.copyfileobj(sys.stdin.buffer, spool, _PIECE_BYTES)
    return file


class PipeSink(GatheringSink):
    """Sends each frame to the standard output as soon as it is made. It cannot be resumed."""

    def __init__(self, work: Workspace, video: Video, encoding: Encoding) -> None:
        if sys.stdout.isatty():
            raise InputError(
                "The standard output is a terminal; pipe it on, as in `| ffmpeg -i - out.mkv`."
            )
        super().__init__(work, video, encoding.dtype)
        self.memory, self.yuv, self._encoding = encoding.memory, encoding.yuv, encoding
        self._process: Ffmpeg | None = None
        self._pump, self._failure = threading.Thread(target=self._pass_on, daemon=True), ""
        self.warn_of_loss([*encoding.losses, *(n for n in beyond_pixels(video) if n not in _HELD)])

    def write(self, number: int, frame: np.ndarray) -> None:
        feed, planes = self._encoding.fed(frame)
        if self._process is None:
            inputs = [*self._encoding.input_options, "-pix_fmt", feed.pixel_format, "-i", "-"]
            # ffmpeg calls more than 8 bits unofficial, though all its versions read them.
            outputs = ["-filter:0", ",".join(feed.filters), "-strict", -1, "-f", PIPE_MUXER, "-"]
            self._process = Ffmpeg([*inputs, *outputs])
            self._pump.start()
        try:
            for plane in planes:
                self._process.write(plane)
        except FfmpegError as error:
            raise self._unwritable(str(error)) from None

    def written(self, count: int) -> None:
        self.done = count

    def publish(self) -> None:
        assert self._process is not None, "a video has frames"
        try:
            self._process.wait()
        except FfmpegError as error:
            raise self._unwritable(str(error)) from None
        self._pump.join()
        if self._failure:
            raise self._unwritable(self._failure)

    def close(self) -> None:
        if self._process:
            self._process.close()

    def _pass_on(self) -> None:
        assert self._process is not None
        try:
            with open(sys.stdout.fileno(), "wb", closefd=False) as output, suppress(ValueError):
                shutil.copyfileobj(self._process.stdout, output, _PIECE_BYTES)  # until it is closed
        except OSError as error:
            self._failure = error.strerror or str(error)
            self._process.kill()

    def _unwritable(self, cause: str) -> TVideoError:
        return TVideoError(
            f"The standard output cannot be written ({self._failure or cause}); see why the "
            "program that reads it has stopped."
        )

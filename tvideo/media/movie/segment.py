"""Encoding one segment of a video file, in this process or on a worker."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tvideo.errors import TVideoError
from tvideo.frames.base import extent
from tvideo.media.movie.encoders import Encoding, Feed
from tvideo.media.movie.process import Ffmpeg, FfmpegError
from tvideo.media.movie.verify import FRAMES, contents, shortfall
from tvideo.storage.atomic import draft_in
from tvideo.storage.failures import writing
from tvideo.storage.fence import Fence
from tvideo.storage.location import Location


def segment_name(span: slice) -> str:
    return f"segment-{span.start}-{span.stop}"


def checksum_name(span: slice) -> str:
    return f"sha256-{span.start}-{span.stop}"


@dataclass(frozen=True)
class Segment:
    """Everything needed to encode the frames of `span` into the folder of `fence`.

    Attributes
    ----------
    stamps
        The filters that give the frames their timestamps.
    timing, muxing
        ffmpeg's output options for those timestamps, and for the segment's container.
    """

    target: Location
    fence: Fence
    encoding: Encoding
    span: slice
    stamps: tuple[str, ...]
    timing: tuple[object, ...]
    muxing: tuple[object, ...]

    def options(self, feed: Feed, file: Path) -> tuple[list[object], list[object]]:
        """Return the input and output options that encode frames from the standard input."""
        encoding, script = self.encoding, _script_for(file)
        script.write_text(",".join([*feed.filters, *self.stamps]))
        inputs = [*encoding.input_options, "-pix_fmt", feed.pixel_format, "-threads", 1, "-i", "-"]
        return inputs, ["-/filter:0", script.name, *encoding.after, *self.timing]

    def arguments(self, feed: Feed, file: Path) -> list[object]:
        """Return the arguments that write `file`, for an ffmpeg that runs beside it."""
        inputs, coding = self.options(feed, file)
        return [*inputs, *coding, *self.muxing, file.name]

    @contextmanager
    def explained(
        self, failure: type[TVideoError] = TVideoError, remedy: str = "run again to resume"
    ) -> Iterator[None]:
        """Turn a failure of ffmpeg into a message for users."""
        try:
            yield
        except FfmpegError as error:
            if any(sign in str(error) for sign in ("No space", "quota", "File too large")):
                remedy = "free some disk space and run again"
            cause = f"{self.encoding.encoder}: {error}"
            raise failure(f"{self.target} cannot be written ({cause}); {remedy}.") from None

    @contextmanager
    def __call__(self, scratch: Path) -> Iterator[Callable[[Iterable[np.ndarray]], None]]:
        """Open the segment as a `SegmentWriter`. ffmpeg starts with the first frame."""
        with writing(self.target), closing(SegmentEncoder(self, scratch)) as encoder:

            def write(frames: Iterable[np.ndarray]) -> None:
                # This is the only way for a running task to learn that its job has ended.
                self.fence.check()
                for frame in frames:
                    encoder.write(frame)

            yield write
            encoder.keep()


class SegmentEncoder:
    """The ffmpeg process of one segment. A remote target's segment is drafted in `scratch`."""

    def __init__(self, segment: Segment, scratch: Path) -> None:
        token = segment.fence.token
        self.segment = segment
        self._draft = draft_in(Path(token.text) if token.is_local else scratch)
        self._process: Ffmpeg | None = None

    def write(self, frame: np.ndarray) -> None:
        """Encode the next frame, given as (channel, y, x)."""
        feed, planes = self.segment.encoding.fed(frame)
        with self.segment.explained():
            if self._process is None:
                arguments = self.segment.arguments(feed, self._draft)
                self._process = Ffmpeg(arguments, cwd=self._draft.parent)
            for plane in planes:
                self._process.write(plane)

    def keep(self) -> None:
        """Wait for the last packets, and put the segment in its place, with its checksum."""
        assert self._process is not None, "a segment has frames"
        fence, span = self.segment.fence, self.segment.span
        with self.segment.explained():
            self._process.wait()
            checksum = Location.of(self._draft).checksum()
            if lack := shortfall(contents(self._draft), {FRAMES: extent(span)}):
                raise FfmpegError(f"a segment came out short: {lack}")
        fence.write(checksum_name(span), checksum.encode())
        fence.take(segment_name(span), self._draft)

    def kill(self) -> None:
        if self._process:
            self._process.kill()

    def close(self) -> None:
        if self._process:
            self._process.close()
        for file in (self._draft, _script_for(self._draft)):
            file.unlink(missing_ok=True)


def _script_for(file: Path) -> Path:
    return file.with_name(f"{file.name}.filters")

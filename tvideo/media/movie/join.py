"""Joining encoded segments and the source's other streams into one file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tvideo.media.movie import animation
from tvideo.media.movie.clock import Clock
from tvideo.media.movie.encoders import Encoding
from tvideo.media.movie.extras import Cut, carrier_input, mapping, tagging
from tvideo.media.movie.process import Listener, run
from tvideo.media.movie.serve import ffmpeg_input
from tvideo.media.movie.verify import FRAMES, contents, shortfall
from tvideo.media.video import Stream, VideoInfo
from tvideo.storage.failures import reading
from tvideo.storage.location import Location

_READ_ERROR = re.compile(r"Error during demuxing: (I/O|Input/output|Stale file|Transport endpoint)")


@dataclass(frozen=True)
class Join:
    """The last step of writing a video file.

    Attributes
    ----------
    codecs
        Which of the carrier's streams go in, and how.
    promised
        The `verify.contents` of a rehearsal. The whole file must have at least those streams.
    """

    info: VideoInfo
    encoding: Encoding
    clock: Clock
    cut: Cut
    carrier: Location | None
    codecs: dict[Stream, str] = field(default_factory=dict)
    promised: Mapping[str, int] = field(default_factory=dict)

    def write(self, segments: Sequence[tuple[Path, float]], file: Path) -> str | None:
        """Write `file`, and say what it lacks, if anything.

        `segments` lie beside it, and come with their lengths in seconds.
        """
        lines = [f"file {path.name}\nduration {seconds:.6f}\n" for path, seconds in segments]
        (file.parent / "segments.txt").write_text("".join(lines))
        start = float(int(self.clock.ticks[0]) * self.clock.unit)
        arguments: list[object] = ["-copyts", "-itsoffset", f"{start:.6f}", "-auto_convert", 0]
        arguments += ["-f", "concat", "-i", "segments.txt"]
        placing = ["-itsoffset", f"{-self.cut.origin:.6f}"]
        before, log = self._carrier_version(), list[str]()
        with self._beside(placing) as (inputs, outputs):
            arguments += [*inputs, "-map", "0:0", *self._picture(), *outputs, *self._container()]
            run([*arguments, file.name], _keeping_read_errors(log), cwd=file.parent)
        if log or self._carrier_version() != before:
            return "an input changed or failed while the parts were being joined"
        return self._shortfall(file)

    def _shortfall(self, file: Path) -> str | None:
        lengths = np.diff(self.clock.ticks).tolist()
        if self.encoding.muxer == "webp":  # PyAV cannot demux WebP
            found = {FRAMES: max(animation.finish_webp(file, lengths), 1)}
        else:
            found = contents(file)
        is_cut = self.cut.trims_start or self.cut.length is not None  # a stream may end up empty
        return shortfall(found, {**({} if is_cut else self.promised), FRAMES: len(lengths)})

    def _carrier_version(self) -> str | None:
        if not self.carrier:
            return None
        with reading(self.carrier):
            return self.carrier.version() if self.carrier.exists() else None

    def rehearse(
        self, feed: Sequence[object], coding: Sequence[object], frame: bytes, file: Path
    ) -> None:
        """Encode one frame straight into the container, with a second of the other streams."""
        with self._beside(["-t", 1]) as (inputs, outputs):
            arguments = ["-copyts", *feed, *inputs, "-map", "0:0", *coding, *self._labels()]
            run([*arguments, *outputs, *self._container(), file.name], given=frame, cwd=file.parent)

    @contextmanager
    def _beside(self, options: Sequence[object]) -> Iterator[tuple[list[object], list[object]]]:
        """Yield the input and output options that bring in the carrier's streams."""
        if not self.carrier:
            yield [], []
            return
        with ffmpeg_input(self.carrier) as name:
            opening = carrier_input(name, list(self.codecs), self.cut.length)
            yield (
                [*options, *opening],
                [*mapping(self.codecs, self.encoding.muxer, self.cut), *tagging(self.info)],
            )

    def _picture(self) -> list[object]:
        ticks, muxer = self.clock.ticks, self.encoding.muxer
        if muxer in animation.ANIMATIONS:
            form, delay = self.encoding.yuv_feed.pixel_format, int(ticks[-1] - ticks[-2])
            timing = ["-fps_mode", "passthrough", "-enc_time_base", self.clock.unit]
            return [*timing, *animation.coding(muxer, form, self.info.loops, delay)]
        arguments: list[object] = ["-c:0", "copy"]
        # The last frame's duration must be set, since no later timestamp implies it.
        if np.ptp(np.diff(ticks)) > 1:
            unit = float(self.clock.unit)
            is_last = rf"gt(PTS*TB\,{(ticks[-2] - 0.5) * unit:.9f})"
            last = f"{(ticks[-1] - ticks[-2]) * unit:.9f}/TB+0.25"
            others = "DURATION" if self.clock.is_steady else "NEXT_PTS-PTS"
            length = rf"if({is_last}\,{last}\,{others})"
            arguments += ["-bsf:0", f"setts=pts=PTS:dts=DTS:duration={length}"]
        return [*arguments, *self._labels()]

    def _labels(self) -> list[object]:
        arguments: list[object] = []
        if self.encoding.encoder == "libx265" and self.encoding.muxer in ("mp4", "mov"):
            arguments += ["-tag:0", "hvc1"]  # Apple's players take no other
        for key, value in self.info.picture_tags.items():
            arguments += ["-metadata:s:0", f"{key}={value}"]
        return arguments

    def _container(self) -> list[object]:
        muxer = self.encoding.muxer
        arguments: list[object] = ["-f", muxer]
        if muxer in ("mp4", "mov"):
            # Phones' tags need the free-form box, but players do not look there for a title or
            # cover.
            free_form = any("." in key for key in self.info.tags)
            free_form &= all(stream.kind != "cover" for stream in self.codecs)
            scale = self.clock.unit.denominator
            arguments += ["-movflags", "+faststart" + "+use_metadata_tags" * free_form]
            arguments += ["-video_track_timescale", scale, "-movie_timescale", scale]
        # Without this, the audio's lead-in would delay every frame.
        elif muxer in ("matroska", "webm"):
            arguments += ["-avoid_negative_ts", "disabled"]
        return arguments


def _keeping_read_errors(kept: list[str]) -> Listener:
    """Return a listener for failed reads, which ffmpeg takes for the end of an input."""
    return lambda line: kept.append(line) if _READ_ERROR.search(line) else None

"""Encoding a video file in segments, so that a killed job keeps most of its work."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvideo.errors import InputError, TVideoError
from tvideo.frames.yuv import CHROMA, SAMPLES, luma_of
from tvideo.media.movie import extras
from tvideo.media.movie.animation import ANIMATIONS
from tvideo.media.movie.clock import clock_for, segment_bounds
from tvideo.media.movie.encoders import Encoding, Feed
from tvideo.media.movie.header import open_container
from tvideo.media.movie.join import Join
from tvideo.media.movie.process import Ffmpeg, FfmpegError, run
from tvideo.media.sink import GatheringSink
from tvideo.media.video import Stream, Video
from tvideo.media.workspace import Workspace

_SEGMENT_MUXERS = {"mpegts": "mov"} | dict.fromkeys(ANIMATIONS, "matroska")
_GRACE_SECONDS = 2  # for a segment that is all but written when the job is stopped


class MovieSink(GatheringSink):
    def __init__(self, work: Workspace, video: Video, encoding: Encoding) -> None:
        super().__init__(work, video, encoding.dtype)
        self.memory = encoding.memory * (1 + encoding.overlap)
        self.yuv = encoding.yuv
        self._encoding, cut = encoding, extras.cut_of(video)
        self._clock = clock_for(video, cut.origin, encoding.muxer, encoding.encoder)
        self._bounds = segment_bounds(self.shape[0], video.info.rate)
        self._join = Join(
            video.info, encoding, self._clock, cut, extras.reachable_carrier(video.info)
        )
        self._try_out()
        present = set(work.folder.names())
        self._segment = 0
        while self._file(self._segment).name in present:
            self._segment += 1
        self.done = self._bounds[self._segment]
        self._encoder: Ffmpeg | None = None
        self._flushing: tuple[Ffmpeg, Future] | None = None
        self._flusher = ThreadPoolExecutor(1)

    def _file(self, segment: int) -> Path:
        return self.work.local / f"segment-{segment:06d}"

    def _arguments(
        self, start: int, stop: int, file: Path, feed: Feed
    ) -> tuple[list[object], list[object]]:
        """The input and output options that encode frames from the standard input."""
        encoding, script = self._encoding, file.with_suffix(".filters")
        script.write_text(",".join([*feed.filters, *self._clock.filters(start, stop)]))
        counts_frames = encoding.encoder in ("mpeg1video", "mpeg2video")
        unit = 1 / self._join.info.rate if counts_frames else self._clock.unit
        coding: list[object] = ["-/filter:0", script.name, *encoding.after]
        coding += ["-fps_mode:0", "passthrough", "-enc_time_base:0", unit]
        if not self._clock.is_steady or encoding.muxer == "avi":
            coding += ["-bf", 0]
        return [*encoding.before, "-pix_fmt", feed.pixel_format, "-threads", 1, "-i", "-"], coding

    def _segment_arguments(self, start: int, stop: int, file: Path, feed: Feed) -> list[object]:
        muxer = _SEGMENT_MUXERS.get(self._encoding.muxer, self._encoding.muxer)
        inputs, coding = self._arguments(start, stop, file, feed)
        if muxer in ("mp4", "mov"):
            coding += ["-video_track_timescale", self._clock.unit.denominator]
        file.unlink(missing_ok=True)  # a killed job's encoder may still have it open
        return [*inputs, *coding, "-f", muxer, file.name]

    def _try_out(self) -> None:
        """Make a file of one frame, to learn now what ffmpeg would refuse or drop at the end."""
        segment, file = self.work.local / "trial-segment", self.work.local / "trial"
        join, info, encoding = self._join, self._join.info, self._encoding
        frame = np.zeros((len(encoding.planes), *self.shape[2:]), self.dtype).tobytes()
        streams, made = info.streams if join.carrier else (), []

        def rehearse(codecs: dict[Stream, str]) -> None:
            arguments = self._arguments(0, 1, file, encoding.pixels)
            replace(join, codecs=codecs).rehearse(*arguments, frame, file)
            made.append(codecs)

        def works(codecs: dict[Stream, str]) -> bool:
            made.clear()
            with suppress(FfmpegError):
                rehearse(codecs)
            return bool(made)

        codecs, kept = {}, set()
        with self._explained(InputError, "choose another --codec or suffix"):
            if encoding.muxer in _SEGMENT_MUXERS:
                arguments = self._segment_arguments(0, 1, segment, encoding.pixels)
                run(arguments, given=frame, cwd=segment.parent)
            if encoding.muxer not in ANIMATIONS:  # which hold nothing but the picture
                codecs = extras.choose_codecs(streams, encoding.muxer, join.cut, works)
                if made != [codecs]:
                    rehearse(codecs)
                with open_container(f"file:{file}") as trial:
                    kept = {key.lower() for key in (*trial.metadata, *trial.streams[0].metadata)}
        self._join = replace(join, codecs=codecs)
        tags = [key for key in info.tags if key.lower() not in kept and key[-4:-3] != "-"]
        holds_chapters = self._encoding.muxer in ("mp4", "mov", "matroska", "webm")
        lost = {
            f"tags ({', '.join(tags)})": tags and join.carrier,
            "chapters": info.chapters and not holds_chapters,
            "exact timestamps": not self._clock.is_exact,
            "pixel aspect": info.aspect != 1 and self._encoding.muxer in ("gif", "webp"),
        }
        named = [*self._encoding.losses, *extras.losses(streams, codecs)]
        self.warn_of_loss([*named, *(name for name, is_lost in lost.items() if is_lost)])

    @contextmanager
    def _explained(
        self, failure: type[TVideoError] = TVideoError, remedy: str = "run again to carry on"
    ) -> Iterator[None]:
        try:
            yield
        except FfmpegError as error:
            if any(sign in str(error) for sign in ("No space", "quota", "File too large")):
                remedy = "free some disk space and run again"
            cause = f"{self._encoding.encoder}: {error}"
            raise failure(f"{self.work.target} cannot be written ({cause}); {remedy}.") from None

    def write(self, number: int, frame: np.ndarray) -> None:
        start, stop = self._bounds[self._segment : self._segment + 2]
        draft = self.work.local / f"draft-{self._segment:06d}"
        if len(frame) == SAMPLES:
            feed, planes = self._encoding.yuv_feed, [luma_of(frame), frame[CHROMA]]
        else:
            feed, planes = self._encoding.pixels, [frame[n] for n in self._encoding.planes]
        with self._explained():
            if self._encoder is None:
                arguments = self._segment_arguments(start, stop, draft, feed)
                self._encoder = Ffmpeg(arguments, cwd=draft.parent)
            for plane in planes:
                self._encoder.write(np.ascontiguousarray(plane))
            if number + 1 == stop:
                self._encoder.stdin.close()
                self._await_flush()
                flush = self._flusher.submit(self._keep, self._encoder, draft, self._segment)
                self._flushing, self._encoder = (self._encoder, flush), None
                self._segment += 1
                if not self._encoding.overlap:
                    self._await_flush()

    def _keep(self, encoder: Ffmpeg, draft: Path, segment: int) -> None:
        with encoder:
            encoder.wait()
        draft.with_suffix(".filters").unlink()
        (self.work.folder / self._file(segment).name).take(draft)
        self.reached(self._bounds[segment + 1])

    def _await_flush(self) -> None:
        if self._flushing:
            self._flushing[1].result()

    def written(self, count: int) -> None:
        """Frames are safe only when their segment is, which `_keep` records."""

    def publish(self) -> None:
        file, bounds = self.work.local / "whole", self._bounds
        segments = [
            (self._file(n), self._clock.seconds(bounds[n], bounds[n + 1]))
            for n in range(len(bounds) - 1)
        ]
        with self._explained():
            self._await_flush()
            if not self.work.folder.is_local:
                for path, _ in segments:
                    remote = self.work.folder / path.name
                    remote.fs.get_file(remote.path, str(path))
            self._join.write(segments, file)
        self.work.publish(file)

    def close(self) -> None:
        if self._encoder:
            self._encoder.close()
        if self._flushing:
            try:
                wait([self._flushing[1]], _GRACE_SECONDS)
            finally:
                self._flushing[0].kill()
        self._flusher.shutdown()

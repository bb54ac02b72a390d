"""Encoding a video file in segments, so that a killed job keeps most of its work."""

from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from tvideo.errors import InputError, TVideoError
from tvideo.media.movie import extras
from tvideo.media.movie.animation import ANIMATIONS
from tvideo.media.movie.clock import clock_for, segments_of
from tvideo.media.movie.encoders import Encoding
from tvideo.media.movie.header import open_container
from tvideo.media.movie.join import Join
from tvideo.media.movie.process import FfmpegError, other_version, run, version
from tvideo.media.movie.segment import Segment, SegmentEncoder, checksum_name, segment_name
from tvideo.media.movie.verify import contents
from tvideo.media.sink import GatheringSink
from tvideo.media.video import Stream, Video
from tvideo.media.workspace import Workspace
from tvideo.runtime.tasks import Check
from tvideo.spelling import flag
from tvideo.storage.failures import Visible, writing
from tvideo.storage.fence import Fence
from tvideo.storage.location import Location, in_parallel

_SEGMENT_MUXERS = {"mpegts": "mov"} | dict.fromkeys(ANIMATIONS, "matroska")
_GRACE_SECONDS = 2  # for a segment that is all but written when the job is stopped


class MovieSink(GatheringSink):
    """A video file whose segments are encoded here or by workers, and then joined here."""

    def __init__(self, work: Workspace, video: Video, encoding: Encoding) -> None:
        super().__init__(work, video, encoding.dtype)
        self.memory = encoding.memory * (1 + encoding.overlap)
        self.encoder_bytes = encoding.memory
        self.yuv = encoding.yuv
        self._encoding, cut = encoding, extras.cut_of(video)
        self._clock = clock_for(video, cut.origin, encoding.muxer, encoding.encoder)
        self.segments = segments_of(self.shape)
        self._join = Join(
            video.info, encoding, self._clock, cut, extras.reachable_carrier(video.info)
        )
        self._fence = Fence.around(work.folder)
        self._try_out()
        self._present = set(work.folder.names())
        self._verified: set[str] = set()
        # Recorded segments that have gone are remade at the end, so that later ones are kept.
        unrecorded = (span for span in self.segments if span.stop > work.progress.get("done", 0))
        lacking = [span for span in unrecorded if segment_name(span) not in self._present]
        self.done = lacking[0].start if lacking else self.shape[0]
        self._starting = {span.start: span for span in self.segments}
        self._encoder: SegmentEncoder | None = None
        self._flushing: tuple[SegmentEncoder, Future] | None = None
        self._flusher = ThreadPoolExecutor(1)

    def segment_checks(self) -> list[Check]:
        return [Visible(self.work.record), partial(other_version, version())]

    def segment_writer(self, span: slice) -> Segment | None:
        return None if segment_name(span) in self._present else self._segment(span)

    def commit_segment(self, span: slice) -> None:
        with writing(self.work.target):
            self.reached(span.stop)

    def _segment(self, span: slice) -> Segment:
        encoding, clock = self._encoding, self._clock
        counts_frames = encoding.encoder in ("mpeg1video", "mpeg2video")
        unit = 1 / self._join.info.rate if counts_frames else clock.unit
        timing: tuple[object, ...] = ("-fps_mode:0", "passthrough", "-enc_time_base:0", unit)
        if not clock.is_steady or encoding.muxer == "avi":
            timing += ("-bf", 0)
        muxer = _SEGMENT_MUXERS.get(encoding.muxer, encoding.muxer)
        muxing: tuple[object, ...] = ("-f", muxer)
        if muxer in ("mp4", "mov"):
            muxing += ("-video_track_timescale", clock.unit.denominator)
        stamps = tuple(clock.filters(span.start, span.stop))
        return Segment(self.work.target, self._fence, encoding, span, stamps, timing, muxing)

    def _try_out(self) -> None:
        """Make a file of one frame, to learn now what ffmpeg would refuse or drop at the end."""
        segment, file = self.work.local / "trial-segment", self.work.local / "trial"
        join, info = self._join, self._join.info
        encoding = replace(self._encoding, size=self._encoding.trial_size)
        first = replace(self._segment(slice(0, 1)), encoding=encoding)
        frame = np.zeros((len(encoding.planes), *encoding.size), self.dtype).tobytes()
        streams, made = info.streams if join.carrier else (), []

        def rehearse(codecs: dict[Stream, str]) -> None:
            arguments = first.options(encoding.pixels, file)
            replace(join, codecs=codecs).rehearse(*arguments, frame, file)
            made.append(codecs)

        def works(codecs: dict[Stream, str]) -> bool:
            made.clear()
            with suppress(FfmpegError):
                rehearse(codecs)
            return bool(made)

        codecs, kept = {}, set()
        with first.explained(InputError, f"choose another {flag('codec')} or suffix"):
            if encoding.muxer in _SEGMENT_MUXERS:
                run(first.arguments(encoding.pixels, segment), given=frame, cwd=segment.parent)
            if encoding.muxer not in ANIMATIONS:  # animations hold nothing but the picture
                codecs = extras.choose_codecs(
                    join.carrier, streams, encoding.muxer, join.cut, works
                )
                if made != [codecs]:
                    rehearse(codecs)
                with open_container(f"file:{file}") as trial:
                    kept = {key.lower() for key in (*trial.metadata, *trial.streams[0].metadata)}
        promised = contents(file) if codecs else Counter[str]()
        self._join = replace(join, codecs=codecs, promised=promised)
        tags = [key for key in info.tags if key.lower() not in kept and key[-4:-3] != "-"]
        holds_chapters = self._encoding.muxer in ("mp4", "mov", "matroska", "webm")
        lost = {
            f"tags ({', '.join(tags)})": tags and join.carrier,
            "chapters": info.chapters and not holds_chapters,
            "exact timestamps": not self._clock.is_exact,
            "pixel aspect": info.aspect != 1 and self._encoding.muxer in ("gif", "webp"),
        }
        named = [*self._encoding.losses, *extras.losses(streams, codecs, join.cut)]
        self.warn_of_loss([*named, *(name for name, is_lost in lost.items() if is_lost)])

    def write(self, number: int, frame: np.ndarray) -> None:
        if self._encoder is None:
            self._encoder = SegmentEncoder(self._segment(self._starting[number]), self.work.local)
        self._encoder.write(frame)
        if number + 1 == self._encoder.segment.span.stop:
            self._await_flush()
            flush = self._flusher.submit(self._keep, self._encoder)
            self._flushing, self._encoder = (self._encoder, flush), None
            if not self._encoding.overlap:
                self._await_flush()

    def _keep(self, encoder: SegmentEncoder) -> None:
        with closing(encoder):
            encoder.keep()
        self.commit_segment(encoder.segment.span)

    def _await_flush(self) -> None:
        if self._flushing:
            self._flushing[1].result()

    def written(self, count: int) -> None:
        """Do nothing: frames are safe only once their segment is, which `_keep` records."""

    def damaged(self) -> list[slice]:
        self._await_flush()
        spans = [span for span in self.segments if segment_name(span) not in self._verified]
        checked = zip(spans, in_parallel(self._fetch, spans), strict=True)
        bad = [span for span, is_whole in checked if not is_whole]
        self._present -= set(map(segment_name, bad))
        self._verified = set(map(segment_name, self.segments)) - set(map(segment_name, bad))
        return bad

    def _fetch(self, span: slice) -> bool:
        """Bring a segment to this machine, and return whether it is as it was written."""
        folder, file = self.work.folder, self.work.local / segment_name(span)
        try:
            if not folder.is_local:
                (folder / file.name).download(file)
            return Location.of(file).checksum().encode() == (folder / checksum_name(span)).read()
        except FileNotFoundError:
            return False

    def publish(self) -> None:
        self._fence.revoke()
        local = self.work.local
        segments = [
            (local / segment_name(span), self._clock.seconds(span.start, span.stop))
            for span in self.segments
        ]
        with self._segment(slice(0, 1)).explained():
            lack = self._join.write(segments, local / "whole")
        if lack:
            raise self.incomplete(lack)
        self.work.publish(local / "whole")

    def close(self) -> None:
        if self._encoder:
            self._encoder.close()
        if self._flushing:
            try:
                wait([self._flushing[1]], _GRACE_SECONDS)
            finally:
                self._flushing[0].kill()
        self._flusher.shutdown()
        # Errors here are suppressed, so that the first failure is the one reported.
        with suppress(TVideoError), writing(self.work.target):
            self._fence.revoke()

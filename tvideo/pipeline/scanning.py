"""The pass over every frame that finds the shots: their bars, scan type and timeline."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from tvideo.errors import TooLittleMemoryError
from tvideo.estimation.analysis import Analysis
from tvideo.estimation.bars import picture_within
from tvideo.estimation.interlacing import ScanType, scan_type
from tvideo.estimation.scan import RECORD, Scan
from tvideo.estimation.shots import Shot, shot_spans, summarised
from tvideo.estimation.timeline import Timeline, cuts_in, timeline_of
from tvideo.frames.base import Frames, Tile, shifted
from tvideo.frames.derived import concatenate
from tvideo.pipeline.job import Job
from tvideo.pipeline.magnitude import magnitude_checked
from tvideo.pipeline.picture import PictureView, tagged_scan
from tvideo.pipeline.saved import Saved
from tvideo.pipeline.selection import working_area
from tvideo.runtime.sink import ArraySink
from tvideo.storage.location import digest

_BLOCK_PIXELS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 2**25, 8, 64
_RECORD_COPIES = 2  # the records, and the timelines that are made from them


def shot_over(job: Job, span: slice) -> Shot:
    """Return some frames as one sharp shot, with no bars and the scan type of the tags."""
    video = job.whole
    y, x = working_area(job.options, video.frames.shape)
    stop = video.times[span.stop] if span.stop < len(video.times) else video.end
    times = [round(float(time) - video.info.origin, 3) for time in (video.times[span.start], stop)]
    picture = y.start, y.stop, x.start, x.stop
    shot = Shot(span.start, span.stop, "none", start_time=times[0], stop_time=times[1])
    return replace(shot, picture=picture, scan=tagged_scan(video))


def scanned(job: Job, span: slice, saved: Saved, *, measures_blur: bool) -> Analysis:
    """Return the shots in a span of `job.whole`, as yet without kernels and noise.

    Without `measures_blur` they get no timelines, and a cut counts only where the bars or the
    scan type change with it.
    """
    video = job.whole
    frames = PictureView.of_shot(video, replace(shot_over(job, span), scan=ScanType()))
    records, times = _records(job, [(frames, span)], saved, "Looking", measures_blur)[0]
    spans, tagged = shot_spans(cuts_in(records)), tagged_scan(video).field_order
    shots = [
        replace(
            shot_over(job, shifted(own, span.start)),
            picture=picture_within(records["bars"][own], frames.area),
            scan=scan_type(records["fields"][own], tagged),
        )
        for own in spans
    ]
    if not measures_blur:
        shots = [joined(list(alike)) for _, alike in groupby(shots, _layout)]
        return Analysis(tuple(shots), (None,) * len(shots))

    # Motion must be measured between the moments that were filmed, so interlaced and telecined
    # shots are scanned again as their pictures.
    woven = [shot for shot in shots if shot.scan.field_order]
    views = [(PictureView.of_shot(video, shot), shot.span) for shot in woven]
    again = iter(_records(job, views, saved, "Looking at the fields", True) if woven else ())
    shutter = job.options.shutter and job.options.shutter / 360
    timelines: list[Timeline] = [
        timeline_of(
            *(next(again) if shot.scan.field_order else (records[own], times[own])), shutter
        )
        for shot, own in zip(shots, spans, strict=True)
    ]
    return Analysis(tuple(map(summarised, shots, timelines)), tuple(timelines))


def joined(shots: Sequence[Shot]) -> Shot:
    """Return shots that follow each other as one, whose picture and scan type suit them all."""
    first, last = shots[0], shots[-1]
    tops, bottoms, lefts, rights = zip(*(shot.picture for shot in shots), strict=True)
    order = next((shot.scan.field_order for shot in shots if shot.scan.field_order), None)
    is_film = all(shot.scan.pulldown and shot.scan.field_order == order for shot in shots)
    return replace(
        first,
        stop=last.stop,
        stop_time=last.stop_time,
        picture=(min(tops), max(bottoms), min(lefts), max(rights)),
        scan=ScanType(order, "".join(shot.scan.pulldown for shot in shots) if is_film else ""),
    )


def _layout(shot: Shot) -> tuple[object, ...]:
    return shot.picture, str(shot.scan)


def _records(
    job: Job,
    views: Sequence[tuple[PictureView, slice]],
    saved: Saved,
    label: str,
    measures_blur: bool,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Scan views of some spans in one pass, and return each one's records and their times."""
    times = [view.times(np.asarray(job.whole.times[span], float)) for view, span in views]
    scans = [
        _scan(job, view, own, measures_blur) for (view, _), own in zip(views, times, strict=True)
    ]
    frames = concatenate(scans)
    job = replace(job, budget=job.budget.less(_RECORD_COPIES * RECORD.itemsize * frames.shape[0]))
    name = f"scan-{digest(RECORD, label, [span for _, span in views])[:8]}"
    earlier = saved.read(name)
    with saved.appending(name, len(earlier)) as add:
        sink = _Records(frames.shape[0], np.frombuffer(earlier, RECORD), add)
        if sink.done < frames.shape[0]:
            _write(job, frames, sink, label)
    records = np.split(sink.array.ravel(), list(accumulate(map(len, times)))[:-1])
    return list(zip(records, times, strict=True))


def _scan(job: Job, view: PictureView, times: np.ndarray, measures_blur: bool) -> Frames:
    frames, yuv = magnitude_checked(view.frames), job.coded_as
    packed = yuv and frames.as_yuv(yuv)
    source, any_scale = packed or frames, job.video.is_measurement
    return Scan(source, times, yuv if packed else None, any_scale, measures_blur)(source)


def _write(job: Job, frames: Frames, sink: ArraySink, label: str) -> None:
    """Run a scan in the longest blocks that fit, which the planner cannot size for it."""
    height, width = job.whole.frames.shape[2:]  # whole frames are decoded, even for a region
    length = int(np.clip(_BLOCK_PIXELS // (height * width), 2, _LONGEST_BLOCK))
    budget = job.budget.less(-job.encoder_bytes)  # the encoder has not started yet
    # A short video is divided evenly, so that no thread waits long for the last.
    share = math.ceil(frames.shape[0] / budget.threads)
    length = max(math.ceil(share / math.ceil(share / length)), min(length, _SHORTEST_BLOCK))
    while True:
        options = replace(job.options, chunks=(length, 1, 1))
        try:
            replace(job, options=options, budget=budget).write(frames, sink, label)
            return
        except TooLittleMemoryError:
            if length == 1:
                raise job.too_little_memory(frames.cost.peak_bytes((1, 1, 1))) from None
            length //= 2


class _Records(ArraySink):
    """The records of a scan, which begin with those of an `earlier` run. New ones go to `add`."""

    def __init__(self, count: int, earlier: np.ndarray, add: Callable[[bytes], None]) -> None:
        super().__init__((count, 1, 1, 1), RECORD)
        self.done, self._add = len(earlier), add
        self.array[: self.done, 0, 0, 0] = earlier

    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        first = self.done
        super().commit(span, tiles, staged)
        self._add(self.array[first : self.done].tobytes())

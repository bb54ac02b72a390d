"""The best picture of one moment: its neighbours are restored too, and merged onto it."""

from dataclasses import replace

import numpy as np

from tvideo.frames.base import Frames, extent, overlap, widened, within
from tvideo.frames.pixels import working_dtype
from tvideo.media import Video
from tvideo.methods.burst import RADIUS, Burst
from tvideo.methods.learned.motion import Motion
from tvideo.pipeline.footage import Footage
from tvideo.pipeline.job import Job
from tvideo.pipeline.picture import PictureView
from tvideo.pipeline.restoration import Restoration, restored
from tvideo.pipeline.selection import region_of, working_area
from tvideo.pipeline.views import Crop
from tvideo.storage.scratch import Scratch


def still_template(job: Job, scale: float) -> Video:
    """Return a video of the still's size and tags, to check the target with before the work."""
    video = job.video
    info = replace(video.info.without_extras(), interlaced=None, has_alpha=False, left_behind=())
    frames = _merged(job, video.frames, 0, scale, 0, video.frames.dtype)
    return Video(frames, video.times, info, video.fingerprint)


def still_of(
    job: Job, footage: Footage, scale: float, dtype: np.dtype, scratch: Scratch
) -> Restoration:
    """Return the picture of a job's one frame, from the frames of its shot that lie near it."""
    (shot,) = footage.analysis.over(job.span).shots
    near = overlap(widened(job.span, RADIUS, shot.stop), shot.span)
    # The region's margin is restored too, and not blended, so that frames align up to its edge.
    around = replace(job, options=replace(job.options, region=None)).on(near)
    done = restored(around, footage, working_dtype(job.video.frames.dtype), scratch)
    scan = shot.scan.of_frames(within(near, shot.span))
    pictures = PictureView(done.frames, done.frames.shape[1], done.frames.whole_frame, scan).frames
    own = int(scan.pictures(extent(near))[job.span.start - near.start, 0])
    has_motion = any(Motion.name in each.stages for each in done.report.shots)
    are_merged = has_motion and job.options.effort != "fast"
    frames = _merged(job, pictures, own, scale, shot.noise, dtype, are_merged)
    shots = tuple(replace(s, stages=(*s.stages, Burst.name)) for s in done.report.shots)
    report = replace(done.report, shape=frames.shape, first_frame=job.span.start, shots=shots)
    return replace(done, frames=frames, report=report)


def _merged(
    job: Job,
    pictures: Frames,
    own: int,
    scale: float,
    noise: float,
    dtype: np.dtype,
    are_merged: bool = False,
) -> Frames:
    """Merge a job's working area of whole frames or fields, enlarge it, and crop to the region."""
    shape = job.whole.frames.shape
    area = working_area(job.options, shape)
    region = region_of(job.options, shape) or area
    rows = area[0]
    if pictures.shape[2] < shape[2]:  # they are fields
        rows = slice(rows.start // 2, (rows.stop + 1) // 2)
    cropped = Crop((rows, area[1]), job.whole.colours)(pictures)
    height, width = (round(scale * extent(part)) for part in area)
    merged = Burst(own, (height, width), noise, dtype, are_merged)(cropped)
    y, x = map(_enlarged, map(within, region, area), (scale, scale), (height, width))
    return Crop((y, x))(merged)


def _enlarged(part: slice, scale: float, limit: int) -> slice:
    length = round(scale * extent(part))
    start = min(round(scale * part.start), limit - length)
    return slice(start, start + length)

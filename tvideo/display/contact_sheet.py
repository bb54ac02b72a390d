"""One picture that shows what neighbouring options would give."""

import shlex
from dataclasses import replace
from functools import partial

import dask
import numpy as np
from scipy import ndimage

from tvideo.display import sheets
from tvideo.estimation.sampling import centre, spread_over
from tvideo.estimation.shots import overall
from tvideo.frames.base import ArrayFrames, Frames, Tile, overlap, widened, within
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_float, working_dtype
from tvideo.media.kernels import BlurSpec, parse_blur
from tvideo.pipeline.excerpt import excerpt_of, most_blurred
from tvideo.pipeline.footage import Footage, analyse, blur_or_search, search_in
from tvideo.pipeline.job import Job
from tvideo.pipeline.restoration import restored, say_all
from tvideo.pipeline.selection import region_of
from tvideo.runtime.sink import ArraySink
from tvideo.storage.scratch import Scratch

_CROP = (240, 320)
_SIZES, _STRENGTHS = (0.85, 1, 1.15), (0.5, 1, 2)
_WHEN_SHARP = ("gaussian:0.6", "gaussian:0.9", "gaussian:1.3")
_FRAMES, _CANDIDATES = 8, 4


def contact_sheet(job: Job, blur: BlurSpec) -> bytes:
    """Return a PNG of a detailed crop: the input, and a row of strengths for each blur.

    Where no one kernel does what `restore` would, the first row is that restoration itself.
    """
    search = search_in(blur)
    excerpt = excerpt_of(job, blur_or_search(job, blur), _FRAMES)
    footage, span = excerpt.footage, overlap(excerpt.footage.analysis.span, job.span)
    job = job.on(span)
    varies = bool(search) and overall(footage.analysis.shots).blur in ("auto", "motion")
    numbers = [span.start + n for n in spread_over(job.video.frames, _FRAMES, _CANDIDATES)]
    if varies:
        numbers = [most_blurred(job, footage, span, 1).start]
    searched = region_of(job.options, job.whole.frames.shape)
    number, tile = _most_detailed(job.whole.frames, numbers, searched)
    (shot,) = footage.analysis.over(slice(number, number + 1)).shots
    others: tuple[str, ...] = ()
    if search:
        blur = shot.blur
        if shot.estimate and shot.estimate.blur == blur:
            others = shot.estimate.runners_up
            say_all(shot.estimate.notes, job)
    chosen = footage.kernel(shot, job)
    crop = _Crop(job, shot.area, number, tile, 64 + 2 * max(chosen.kernel.shape))

    def panel(spec: BlurSpec, factor: float) -> sheets.Panel:
        strength = float(np.clip(job.options.strength * factor, 0.01, 100))
        if name := search_in(spec):
            pixels = _as_found(job, footage, strength, number, tile)
            return sheets.Panel(pixels, [_caption(name, strength)], factor == 1)
        kernel = parse_blur(spec, job.options, job.video.colours).name
        marked = kernel == chosen.name and factor == 1 and not varies
        return sheets.Panel(crop.restored(spec, strength), [_caption(kernel, strength)], marked)

    specs = _neighbours(blur, chosen.name)
    if search and varies:
        specs = [search] if chosen.is_identity else [search, *specs]
    rows: list[list[sheets.Panel | None]] = [
        [None, *(panel(spec, factor) for factor in _STRENGTHS)] for spec in specs
    ]
    rows[0][0] = sheets.Panel(crop.input, ["input"], chosen.name == "none" and not varies)
    for row, other in zip(rows[1:], (o for o in others if o != "none"), strict=False):
        row[0] = panel(other, 1)
    y, x = tile
    title = (
        f"Frame {number}, x {x.start} to {x.stop}, y {y.start} to {y.stop}; "
        f"--method {job.method}. Yellow is what restore would do."
    )
    return sheets.sheet(rows, title)


def _caption(blur: str, strength: float) -> str:
    return f"--blur {shlex.quote(blur)}" + f"  --strength {strength:g}" * (strength != 1)


def _as_found(job: Job, footage: Footage, strength: float, number: int, tile: Tile) -> np.ndarray:
    """Return a crop of one frame, restored as a whole because the flow needs whole frames."""
    job = replace(job, options=replace(job.options, strength=strength, quiet=True))
    job, dtype = job.on(slice(number, number + 1)), working_dtype(job.video.frames.dtype)
    frames = restored(job, footage, dtype, Scratch(None, None)).frames
    return frames.stills([0], tile)[0].compute()[0, : job.video.colours]


class _Crop:
    """A few frames around a crop, in memory."""

    def __init__(self, job: Job, area: Tile, number: int, crop: Tile, margin: int) -> None:
        frames = job.whole.frames
        span = widened(slice(number, number), _FRAMES // 2, frames.shape[0])
        y, x = (
            slice(
                max(part.start - margin, min(limit.start, part.start)) // 2 * 2,
                min(part.stop + margin, max(limit.stop, part.stop)),
            )
            for part, limit in zip(crop, area, strict=True)
        )
        pixels = frames.blocks(span, [(y, x)])[0].compute()
        video = replace(job.whole, frames=ArrayFrames(pixels), times=job.whole.times[span])
        options = replace(job.options, region=None)
        self._job = replace(job, whole=video, options=options, decoder_bytes=0).on(
            slice(0, len(pixels))
        )
        self._shown = (
            number - span.start,
            slice(video.colours),
            within(crop[0], y),
            within(crop[1], x),
        )
        self.input = to_float(pixels[self._shown])

    def restored(self, spec: BlurSpec, strength: float) -> np.ndarray:
        job = replace(self._job, options=replace(self._job.options, strength=strength, quiet=True))
        frames = job.video.frames
        sink = ArraySink(frames.shape, working_dtype(frames.dtype))
        blur = parse_blur(spec, job.options, job.video.colours)
        done = restored(job, analyse(job, blur, job.span), sink.dtype, Scratch(None, None))
        job.write(done.frames, sink, "Restoring")
        return sink.array[self._shown]


def _neighbours(spec: BlurSpec, name: str) -> list[BlurSpec]:
    """Return a smaller, the same and a larger blur, or only `spec` if it has no size to vary."""
    kind, _, numbers = name.partition(":")
    if name == "none":
        return list(_WHEN_SHARP)
    if kind not in ("gaussian", "disk", "motion"):
        return [spec]
    size, *rest = numbers.split(",")
    return [
        name if factor == 1 else f"{kind}:" + ",".join([f"{factor * float(size):.3g}", *rest])
        for factor in _SIZES
    ]


def _most_detailed(frames: Frames, numbers: list[int], region: Tile | None) -> tuple[int, Tile]:
    searched = region or centre(frames.shape, 3840 * 2160)
    blocks = [frames.blocks(slice(number, number + 1), [searched])[0] for number in numbers]
    found = dask.compute(*(on_blocks(partial(detailed_crop, _CROP), block) for block in blocks))
    best = max(range(len(found)), key=lambda candidate: found[candidate][0])
    y, x = (
        slice(outer.start + part.start, outer.start + part.stop)
        for part, outer in zip(found[best][1], searched, strict=True)
    )
    return numbers[best], (y, x)


def detailed_crop(size: tuple[int, int], block: np.ndarray) -> tuple[float, Tile]:
    """Return the amount of detail in the first frame's most detailed crop, and that crop."""
    grey = to_float(block[0, :3]).mean(axis=0)
    smooth = ndimage.gaussian_filter(grey, 2)
    # The root favours much texture over one hard edge, such as a black bar's.
    detail = np.sqrt(np.abs(smooth - ndimage.uniform_filter(smooth, 15)))
    rows, columns = map(min, size, grey.shape)
    means = ndimage.uniform_filter(detail, (rows, columns))
    means = means[rows // 2 :, columns // 2 :][
        : len(grey) - rows + 1, : grey.shape[1] - columns + 1
    ]
    y, x = map(int, np.unravel_index(means.argmax(), means.shape))
    return float(means[y, x]), (slice(y, y + rows), slice(x, x + columns))

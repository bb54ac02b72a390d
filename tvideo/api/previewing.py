"""One picture that shows what neighbouring options would give."""

import shlex
from dataclasses import replace
from functools import partial
from typing import Unpack

import dask
import numpy as np
from scipy import ndimage

from tvideo.api.keywords import PreviewOptions, public
from tvideo.display import sheets
from tvideo.estimation.sampling import centre, spread_over
from tvideo.frames.base import ArrayFrames, Tile, widened, within
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_float, working_dtype
from tvideo.media.kernels import BlurSpec, parse_blur
from tvideo.options import Options
from tvideo.pipeline.footage import describe, search_in
from tvideo.pipeline.job import Job, Path, Source, job_for
from tvideo.pipeline.outputs import SmallFile
from tvideo.pipeline.restoration import restoration
from tvideo.runtime.progress import say
from tvideo.runtime.sink import ArraySink
from tvideo.storage.scratch import Scratch

_CROP = (240, 320)
_SIZES, _STRENGTHS = (0.85, 1, 1.15), (0.5, 1, 2)
_WHEN_SHARP = ("gaussian:0.6", "gaussian:0.9", "gaussian:1.3")
_FRAMES, _CANDIDATES = 8, 4


@public
def preview(
    source: Source, sheet: Path, blur: BlurSpec = "auto", **options: Unpack[PreviewOptions]
) -> None:
    """Draw a detailed crop: the input, and the results for nearby blur sizes and strengths.

    Only a few frames are read, so it takes seconds for a video of any length.

    Parameters
    ----------
    source : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
    sheet : path
        The PNG file to write.
    blur : str, path or array, default "auto"
        As for `restore`.

    Raises
    ------
    InputError
        If an argument is wrong, the source cannot be used, or `sheet` exists without `overwrite`.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> sharp = np.kron(np.random.default_rng(0).random((8, 8)), np.ones((8, 8)))
    >>> tvideo.preview(tvideo.degrade(sharp, "disk:2"), "sheet.png", "disk:2", noise="1/255")
    >>> tvideo.info("sheet.png")["channels"]
    3
    """
    checked = Options.from_keywords(options)
    file = SmallFile(sheet, checked.overwrite, source, blur, suffix=".png")
    with job_for(source, checked) as job:
        others: tuple[str, ...] = ()
        search = search_in(blur)
        footage = describe(job, search or parse_blur(blur, checked, job.video.colours))
        if found := footage.main.lens:
            blur, others = found.blur, found.runners_up
            for note in found.notes:
                say(note, quiet=checked.quiet)
        chosen = parse_blur(blur, checked, job.video.colours)
        number, crop = _most_detailed(job)
        excerpt = _Excerpt(
            job, footage.picture.area, number, crop, margin=64 + 2 * max(chosen.kernel.shape)
        )

        def panel(spec: BlurSpec, factor: float) -> sheets.Panel:
            strength = float(np.clip(checked.strength * factor, 0.01, 100))
            name = parse_blur(spec, checked, job.video.colours).name
            caption = f"--blur {shlex.quote(name)}" + f"  --strength {strength:g}" * (strength != 1)
            marked = name == chosen.name and factor == 1
            return sheets.Panel(excerpt.restored(spec, strength), [caption], marked)

        rows: list[list[sheets.Panel | None]] = [
            [None, *(panel(spec, factor) for factor in _STRENGTHS)]
            for spec in _neighbours(blur, chosen.name)
        ]
        rows[0][0] = sheets.Panel(excerpt.input, ["input"], chosen.name == "none")
        for row, other in zip(rows[1:], (o for o in others if o != "none"), strict=False):
            row[0] = panel(other, 1)
    y, x = crop
    title = (
        f"Frame {number}, x {x.start} to {x.stop}, y {y.start} to {y.stop}; "
        f"--method {job.method}. Yellow is what restore would do."
    )
    file.write(sheets.sheet(rows, title))


class _Excerpt:
    """A few frames around a crop, in memory."""

    def __init__(self, job: Job, area: Tile, number: int, crop: Tile, margin: int) -> None:
        frames = job.video.frames
        span = widened(slice(number, number), _FRAMES // 2, frames.shape[0])
        y, x = (
            slice(
                max(part.start - margin, min(limit.start, part.start)) // 2 * 2,
                min(part.stop + margin, max(limit.stop, part.stop)),
            )
            for part, limit in zip(crop, area, strict=True)
        )
        pixels = frames.blocks(span, [(y, x)])[0].compute()
        video = replace(job.video, frames=ArrayFrames(pixels), times=job.video.times[span])
        options = replace(job.options, method=job.method)  # a crop may not look like a measurement
        self._job = replace(job, video=video, options=options, decoder_bytes=0)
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
        done = restoration(job, blur, sink.dtype, Scratch(None, None))
        job.write(done.frames, sink, "Restoring")
        return sink.array[self._shown]


def _neighbours(spec: BlurSpec, name: str) -> list[BlurSpec]:
    """A smaller, the same and a larger blur. A kernel from a file has no size to vary."""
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


def _most_detailed(job: Job) -> tuple[int, Tile]:
    frames = job.video.frames
    searched = centre(frames.shape, 3840 * 2160)
    numbers = spread_over(frames, _FRAMES, _CANDIDATES)
    blocks = [frames.blocks(slice(number, number + 1), [searched])[0] for number in numbers]
    found = dask.compute(*(on_blocks(partial(detailed_crop, _CROP), block) for block in blocks))
    best = max(range(len(found)), key=lambda candidate: found[candidate][0])
    y, x = (
        slice(outer.start + part.start, outer.start + part.stop)
        for part, outer in zip(found[best][1], searched, strict=True)
    )
    return numbers[best], (y, x)


def detailed_crop(size: tuple[int, int], block: np.ndarray) -> tuple[float, Tile]:
    """How much detail the richest crop of a block's first frame has, and where it is."""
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

"""Measuring a result against the sharp original."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from dask.delayed import Delayed

from tvideo.api.keywords import CompareOptions, public
from tvideo.errors import InputError
from tvideo.frames.base import DerivedFrames, Frames, Tile, widened, within
from tvideo.frames.blocks import on_blocks
from tvideo.options import Options
from tvideo.pipeline import metrics as quality
from tvideo.pipeline.job import Source, job_for
from tvideo.runtime.memory import BlockCost
from tvideo.runtime.sink import Sink


@dataclass(frozen=True)
class Comparison:
    """On the pixel scale, unclipped. `snr` and `relative_error` are the paper's. Ratios in dB."""

    snr: float
    relative_error: float
    psnr: float
    ssim: float

    def __str__(self) -> str:
        return (
            f"SNR {self.snr:.2f} dB, relative error {self.relative_error:.4g}, "
            f"PSNR {self.psnr:.2f} dB, SSIM {self.ssim:.4f}"
        )


@public
def compare(result: Source, original: Source, **options: Unpack[CompareOptions]) -> Comparison:
    """Measure a result against the sharp original, a few frames at a time.

    Parameters
    ----------
    result, original : path, URL or array
        Anything that `open_video` opens, a NumPy or Dask array, or an `xarray.DataArray`.
        `frames` cuts both, or `original` alone where `result` is that part of it already.

    Returns
    -------
    Comparison
        `snr`, `relative_error`, `psnr` and `ssim`.

    Raises
    ------
    InputError
        If the two differ in size, or either cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> video = np.random.default_rng(0).random((4, 32, 48, 3))
    >>> round(tvideo.compare(video + 0.01, video).psnr, 1)
    40.0
    """
    checked = Options.from_keywords(options)
    with job_for(original, checked) as job:
        sharp = job.video.frames
        other = job.beside(result, None)
        if checked.frames and other.shape[0] != sharp.shape[0]:
            other = job.beside(result, checked.frames)
        if other.shape != sharp.shape:
            raise InputError(
                f"The result has {_described(other)} and the original {_described(sharp)}; "
                "compare videos of one size, with --frames for a part of the original."
            )
        channels, totals = sharp.shape[1], _Totals()
        cost = BlockCost(lambda size: (16 * channels * size[0] + 96) * size[1] * size[2])
        job.write(_Measured(sharp, other), cost, totals, "Comparing", readers=2)
    count, total, squares, errors, similarity, windows = totals.sums
    return Comparison(
        snr=_decibels(squares - total**2 / count, errors),
        relative_error=math.sqrt(errors / squares) if squares else math.inf if errors else 0.0,
        psnr=_decibels(count, errors),
        ssim=float(similarity / windows),
    )


@dataclass(eq=False)
class _Measured(DerivedFrames):
    """Each block stands in as its sums."""

    result: Frames

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        height, width = self.shape[2:]
        wide = [
            (widened(y, quality.REACH, height), widened(x, quality.REACH, width)) for y, x in tiles
        ]
        pairs = zip(self.result.blocks(span, wide), self.source.blocks(span, wide), strict=True)
        return [
            on_blocks(
                partial(quality.sums, (within(y, rows), within(x, columns)), (height, width)), *pair
            )
            for (y, x), (rows, columns), pair in zip(tiles, wide, pairs, strict=True)
        ]

    @contextmanager
    def in_order(self) -> Iterator[Frames]:
        with self.source.in_order() as source, self.result.in_order() as result:
            yield replace(self, source=source, result=result)


class _Totals(Sink):
    dtype = np.dtype(np.uint8)
    gathers = False

    def __init__(self) -> None:
        self.sums = np.zeros(6)

    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        self.sums += np.sum(staged, axis=0)


def _decibels(signal: float, error: float) -> float:
    if not error:
        return math.inf
    return 10 * math.log10(signal / error) if signal > 0 else -math.inf


def _described(frames: Frames) -> str:
    count, channels, height, width = frames.shape
    return f"{count} frames of {width} x {height} x {channels}"

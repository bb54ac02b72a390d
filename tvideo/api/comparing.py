"""Measuring a result against the sharp original."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from tvideo.api.keywords import CompareOptions, public
from tvideo.errors import InputError
from tvideo.frames.base import Frames, Tile
from tvideo.options import Options
from tvideo.pipeline.job import Source, job_for
from tvideo.pipeline.metrics import Measure
from tvideo.runtime.sink import Sink
from tvideo.spelling import flag


@dataclass(frozen=True)
class Comparison:
    """The errors of a result, on the pixel scale and unclipped.

    `snr` and `relative_error` are defined as in the paper. `snr` and `psnr` are in decibels.
    """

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
        if job.video is not job.whole and other.shape[0] != sharp.shape[0]:
            other = job.beside(result, checked.frames or job.span)
        if other.shape != sharp.shape:
            raise InputError(
                f"The result has {_described(other)} and the original {_described(sharp)}; "
                f"compare videos of one size, with {flag('frames')} for a part of the original."
            )
        totals = _Totals()
        job.write(Measure()(sharp, other), totals, "Comparing")
    count, total, squares, errors, similarity, windows = totals.sums
    return Comparison(
        snr=_decibels(squares - total**2 / count, errors),
        relative_error=math.sqrt(errors / squares) if squares else math.inf if errors else 0.0,
        psnr=_decibels(count, errors),
        ssim=float(similarity / windows),
    )


class _Totals(Sink):
    dtype = np.dtype(np.uint8)
    gathers = False

    def __init__(self) -> None:
        self.sums = np.zeros(6)

    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        self.sums += np.sum(staged, axis=(0, 1))


def _decibels(signal: float, error: float) -> float:
    if not error:
        return math.inf
    return 10 * math.log10(signal / error) if signal > 0 else -math.inf


def _described(frames: Frames) -> str:
    count, channels, height, width = frames.shape
    return f"{count} frames of {width} x {height} x {channels}"

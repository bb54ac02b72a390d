"""The default method for footage and photographs: a solve without learning, then a small network.

The solve is that of `tv`, on the network's grid. It is that of `adaptive` where that grid must be
large, to save time, and where a wide blur has left only faint detail.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import cv2
import numpy as np
from dask.delayed import Delayed

from tvideo.estimation.flow import halved
from tvideo.estimation.spectra import spread
from tvideo.frames.base import Frames, Tile, extent, widened
from tvideo.frames.blocks import frame_by_frame
from tvideo.frames.luma import brightness
from tvideo.frames.pixels import round_into, to_dtype, to_float
from tvideo.frames.stage import Block, Stage, Staged
from tvideo.frames.yuv import CHROMA, SIDE, YuvFormat
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.windowed import adaptive, tv
from tvideo.methods.windowed.finishing import FROM_RGB, Finish, on_grid, packed, unpacked
from tvideo.methods.windowed.merging import RADIUS, Picture, doubled, merged
from tvideo.methods.windowed.network import shipped
from tvideo.methods.windowed.sample import NoiseSample
from tvideo.methods.windowed.spectral.grid import Grid
from tvideo.options import Chunks

_SHARES = 0.25, 0.5, 0.75, 1.0
_MOST_SAMPLES = 420_000  # in a frame of video; on more, `tv` and the network would be slow
_PERIOD = 64  # pixels, after which every grid repeats, with the levels of the flow and the network
_NETWORK_REACH = 48  # samples of its grid
_WORK_BYTES = 240  # for each sample of the network's grid
# About what the network was trained on.
_NOISES = 0.2 / 255, 20 / 255
_SMALLEST_SIDE, _WIDEST_SPREAD = 32, 7
_FAINT_SPREAD, _FAINT_SHARE = 4, 0.5


def restore(problem: Problem) -> Restored:
    frames, sample = problem.frames, problem.sample
    assert sample is not None
    linear = replace(problem, options=replace(problem.options, method="adaptive"))
    if reason := _unfit(problem, sample):
        restored = adaptive.restore(linear)
        return replace(restored, solution=replace(restored.solution, fallback=reason))
    between = np.dtype(np.uint16 if frames.dtype.kind == "u" else np.float32)
    share = _share(problem, sample)
    is_linear = not _is_affordable(frames, share)
    if _is_faint(problem, sample):
        share, is_linear = min(share, _FAINT_SHARE), True
    if is_linear:
        first = adaptive.restore(replace(linear, dtype=between))
    else:
        first = tv.restore(replace(problem, dtype=between), share)
    finish = Learned(problem, sample, share, is_linear)
    return Restored(finish(frames, first.frames), first.solution)


def _unfit(problem: Problem, sample: NoiseSample) -> str | None:
    """Why the network does not apply, if it does not."""
    blur, (_, channels, *size) = problem.blur, problem.frames.shape
    reasons = {
        "the pictures are neither grey nor RGB": channels not in (1, 3),
        "the blur mixes channels": blur.channel_mix is not None,
        "the blur mixes frames": blur.frame_mix is not None,
        f"the boundary is {blur.boundary}": blur.boundary not in ("open", "reflect"),
        "the kernel has negative taps": blur.kernel.min() < -0.05 * blur.kernel.max(),
        "the blur is too wide": _SHARES[0] * spread(blur.kernel) > _WIDEST_SPREAD,
        "the frames are too small": min(size) < _SMALLEST_SIDE,
        "there is less noise than rounding to 8 bits leaves": sample.noise < _NOISES[0],
        "there is too much noise": sample.noise > _NOISES[1],
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _share(problem: Problem, sample: NoiseSample) -> float:
    """Return the grid's samples for each pixel: as many as are affordable, or else are needed.

    A blur that is wider than those that the network was trained on is shrunk to their size.
    """
    needed = min(share for share in _SHARES if share >= sample.shares[0])
    return max(
        share
        for share in _SHARES
        if (share <= needed or _is_affordable(problem.frames, share))
        and share * spread(problem.blur.kernel) <= _WIDEST_SPREAD
    )


def _is_faint(problem: Problem, sample: NoiseSample) -> bool:
    """Whether a wide blur, known only by estimate, has left little above the noise.

    A real camera's noise is then hard to tell from what is left, and `tv` would flatten both.
    """
    is_wide = spread(problem.blur.kernel) > _FAINT_SPREAD
    return problem.is_estimate and is_wide and sample.shares[0] <= _FAINT_SHARE


def _is_affordable(frames: Frames, share: float) -> bool:
    return frames.shape[0] == 1 or share**2 * math.prod(frames.shape[2:]) <= _MOST_SAMPLES


class Learned(Stage):
    """From the blurred frames and a first result, add the network's correction to that."""

    name = "learned"
    dtype: np.dtype

    def __init__(
        self, problem: Problem, sample: NoiseSample, share: float, is_linear: bool
    ) -> None:
        kernel, strength, self.dtype = problem.blur.kernel, problem.options.strength, problem.dtype
        self._share = share
        self._finish = Finish(
            on_grid(kernel, share),
            float(sample.weights[0, 0]) * share**3,
            sample.white * share / strength,
            sample.codec / strength,
            problem.is_estimate,
            is_linear,
        )
        # The network aims at the automatic strength, and would undo one that is far from it.
        self._trust = min(2 * strength, 2 / strength, 1) ** 2
        reach = (
            math.ceil((1.5 * self._finish.reach + _NETWORK_REACH) / share) + max(kernel.shape) // 2
        )
        self.halo = RADIUS, reach, reach

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return True

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        count, *size = map(min, self.read_size(chunks), (source.shape[0], *source.shape[2:]))
        rows, columns = map(min, (side + _PERIOD for side in size), source.shape[2:])
        guess_bytes = 2 if source.dtype.kind == "u" else 4
        blocks = count * source.dtype.itemsize + chunks[0] * (guess_bytes + self.dtype.itemsize)
        work = (_WORK_BYTES + 8 * (2 * RADIUS + 1)) * self._share**2
        return rows * columns * (source.shape[1] * (blocks + 16) + work)

    def tasks(self, frames: Staged, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        count, _, *size = frames.shape
        side = SIDE if frames.yuv else 1

        def read(part: slice, length: int) -> slice:
            wide, period = widened(part, math.ceil(self.halo[1] / side), length), _PERIOD // side
            return slice(wide.start // period * period, wide.stop)

        read_span = self.read_span(span, count)
        read_tiles = [(read(y, size[0]), read(x, size[1])) for y, x in tiles]
        blurred, guesses = frames.sources
        return [
            frame_by_frame(
                partial(self._finished, Block(span, tile, read_span, wide, frames.yuv)),
                extent(span),
                *pixels,
                name=self.name,
            )
            for tile, wide, *pixels in zip(
                tiles,
                read_tiles,
                blurred.blocks(read_span, read_tiles),
                guesses.blocks(span, read_tiles),
                strict=True,
            )
        ]

    def _finished(
        self, block: Block, blurred: np.ndarray, guesses: np.ndarray
    ) -> Iterator[np.ndarray]:
        span, *inside = block.inside
        planes = _Planes(blurred.shape[2:], block.yuv, self._share)
        picture = lru_cache(2 * RADIUS + 1)(lambda number: planes.load(blurred[number]))
        for number, frame in enumerate(guesses, span.start):
            near = widened(slice(number, number + 1), RADIUS, len(blurred))
            pictures = list(map(picture, range(near.start, near.stop)))
            correction = self._correction(planes.load(frame), pictures, number - near.start)
            result = planes.corrected(frame, correction)[*inside]
            yield result if block.yuv else to_dtype(result, self.dtype)

    def _correction(self, guess: Picture, blurred: list[Picture], own: int) -> Picture:
        """What to add to `guess`, which is the first result for `blurred[own]`."""
        finish = self._finish
        mean, count = merged(blurred[own], (blurred[:own][::-1], blurred[own + 1 :]), finish.noise)
        seen = finish.planes(guess, blurred[own], mean, count)
        change = unpacked(finish.unit * shipped("lens", 4)(seen.fine, seen.coarse))
        change.luma += finish.data_step(guess.luma + change.luma, mean.luma)
        return Picture(self._trust * change.luma, self._trust * change.chroma)


class _Planes:
    """From a frame as it is stored to luma and chroma on the network's grid, and back."""

    def __init__(self, shape: tuple[int, ...], yuv: YuvFormat | None, share: float) -> None:
        self._yuv = yuv
        self._size = rows, columns = [n * SIDE if yuv else n for n in shape]
        step = 16 if share < 1 else 4  # so that the grid's sides can be halved twice
        self._padding = 0, -rows % step, 0, -columns % step
        rows, columns = rows + self._padding[1], columns + self._padding[3]
        work = np.dtype(np.float32)
        self._luma = Grid((rows, columns), share, work)
        self._chroma = Grid((rows // SIDE, columns // SIDE), share, work)
        self._room = (
            np.empty((1, rows, columns), work),
            np.empty((2, rows // SIDE, columns // SIDE), work),
        )

    def load(self, frame: np.ndarray) -> Picture:
        if self._yuv:
            luma, (low, high) = brightness(frame, self._yuv), self._yuv.limits[1].tolist()
            chroma = np.subtract(frame[CHROMA], (low + high + 1) // 2, dtype=np.float32)
            chroma *= 2 / (high - low)
            luma = cv2.copyMakeBorder(luma, *self._padding, cv2.BORDER_REPLICATE)
            chroma = np.pad(chroma, [(0, 0), *np.reshape(self._padding, (2, 2)) // SIDE], "edge")
        else:
            pixels = to_float(frame).astype(np.float32, copy=False)
            pixels = np.pad(pixels, [(0, 0), *np.reshape(self._padding, (2, 2))], "edge")
            mix = FROM_RGB if len(frame) == 3 else np.array([[1], [0], [0]])
            mix = mix.astype(np.float32)
            luma = np.tensordot(mix[0], pixels, 1)
            chroma = np.tensordot(mix[1:], np.stack(list(map(halved, pixels))), 1)
        return Picture(
            self._luma.reduced(luma[None])[0], cv2.merge(list(self._chroma.reduced(chroma)))
        )

    def corrected(self, frame: np.ndarray, correction: Picture) -> np.ndarray:
        """`frame` plus a picture on the grid: as floats, or in its own type if it is YUV."""
        rows, columns = self._size
        luma = self._luma.enlarged(correction.luma[None], self._room[0])[0, :rows, :columns]
        chroma = self._chroma.enlarged(np.stack(cv2.split(correction.chroma)), self._room[1])
        if self._yuv:
            limits, result = self._yuv.limits.tolist(), np.empty_like(frame)
            chroma = chroma[:, : rows // SIDE, : columns // SIDE]
            change = packed(Picture(luma, cv2.merge(list(chroma))))
            for part, (low, high), scale in zip(
                (slice(CHROMA.start), CHROMA), limits, (1, 0.5), strict=False
            ):
                change[part] *= scale * (high - low)
                change[part] += frame[part]
                round_into(change[part], result[part], (low, high))
            return result
        if len(frame) == 1:
            return to_float(frame) + luma
        change = np.stack([luma, *(doubled(c, cv2.INTER_CUBIC)[:rows, :columns] for c in chroma)])
        return to_float(frame) + np.tensordot(np.linalg.inv(FROM_RGB).astype(np.float32), change, 1)

"""The stage of `learned` that runs a network on blurred frames and their initial estimates."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Frames, Tile, widened
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_dtype
from tvideo.frames.stage import Block, Input, Run, Stage, Staged
from tvideo.frames.yuv import SIDE, YuvFormat
from tvideo.methods.learned import merging, tracking
from tvideo.methods.learned.finishing import Finish, Views, on_grid, unpacked
from tvideo.methods.learned.grid_planes import GridPlanes
from tvideo.methods.learned.merging import YuvImage
from tvideo.methods.problem import Problem
from tvideo.methods.windowed.sample import NoiseSample
from tvideo.networks import shipped
from tvideo.options import Chunks

# Every grid, and every level of the flow and of the network, repeats after this many pixels.
_PERIOD = 64
_NETWORK_RADIUS = 48  # the radius of the network's receptive field, in samples of its grid
_PLANE_BYTES = 16  # the memory for each value of a frame, on its way to the grid and back
# The rest are bytes for each sample of the grid.
_WORK_BYTES, _TRACKING_BYTES = 280, 520  # to finish a frame, with `lens` and with `lens_video`
_FLOW_WORK_BYTES, _FLOW_BYTES = 60, 4  # to find a frame's flows, and to keep them


class Learned(Stage):
    """Adds the network's correction to an initial estimate, given it and the blurred frames.

    Parameters
    ----------
    tracks
        Whether the initial estimates are averaged along the flow, for the network `lens_video`.
        Otherwise each goes to the quicker `lens`.
    """

    name, alignment = "learned", _PERIOD
    dtype: np.dtype

    def __init__(
        self, problem: Problem, sample: NoiseSample, scale: float, is_linear: bool, tracks: bool
    ) -> None:
        kernel, strength, self.dtype = problem.blur.kernel, problem.options.strength, problem.dtype
        self._scale = scale
        self._finish = Finish(
            on_grid(kernel, scale),
            float(sample.weights[0, 0]) * scale**3,
            sample.white * scale / strength,
            sample.codec / strength,
            problem.is_estimate,
            is_linear,
        )
        # The network aims at the automatic strength, and would undo one that is far from it.
        self._trust = min(2 * strength, 2 / strength, 1) ** 2
        self._tracks, self._estimate_halo = tracks, tracking.RADIUS * tracks
        samples = 1.5 * self._finish.radius + _NETWORK_RADIUS + tracking.MOST_MOTION * tracks
        radius = math.ceil(samples / scale) + max(kernel.shape) // 2
        self.halo = tracking.RADIUS if tracks else merging.RADIUS, radius, radius

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return True

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        count, *size = map(min, self.read_size(chunks), (source.shape[0], *source.shape[2:]))
        rows, columns = map(min, (side + _PERIOD for side in size), source.shape[2:])
        estimates = min(chunks[0] + 2 * self._estimate_halo, count)
        blocks = count * source.dtype.itemsize + chunks[0] * self.dtype.itemsize
        blocks += estimates * (2 if source.dtype.kind == "u" else 4)
        channels, density = source.shape[1], self._scale**2
        work = density * (_TRACKING_BYTES if self._tracks else _WORK_BYTES)
        finishing = rows * columns * (channels * (blocks + _PLANE_BYTES) + work)
        if not self._tracks:
            return finishing
        # The flows are of whole frames, however small the tiles.
        pixels, read = math.prod(source.shape[2:]), count * source.dtype.itemsize
        finding = pixels * (channels * (read + _PLANE_BYTES) + density * _FLOW_WORK_BYTES)
        return max(finishing, finding) + count * pixels * density * _FLOW_BYTES

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        blurred, estimates = super().inputs(frames, span, tile)
        return [
            blurred,
            estimates._replace(span=widened(span, self._estimate_halo, frames.shape[0])),
        ]

    def prepare(self, run: Run) -> Delayed | None:
        """Find the flows on whole frames, so that they do not depend on the tiles."""
        frames = run.frames
        if not self._tracks or run.is_whole_frames:
            return None
        span = self.read_span(run.span, frames.shape[0])
        (whole,) = frames.source.blocks(span, [frames.whole_frame])
        return on_blocks(partial(self._flows, frames.yuv), whole)

    def _flows(self, yuv: YuvFormat | None, blurred: np.ndarray) -> tracking.Flows:
        planes = GridPlanes(blurred.shape[2:], yuv, self._scale)
        return tracking.flows_between(map(planes.load, blurred))

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        blurred, (estimates,), flows = pixels, block.others, block.prepared
        span, *inside = block.inside
        planes, noise = GridPlanes(blurred.shape[2:], block.yuv, self._scale), self._finish.noise
        # the number of the first frame in `estimates`
        first = widened(span, self._estimate_halo, len(blurred)).start
        picture = lru_cache(2 * self.halo[0] + 2)(lambda n: planes.load(blurred[n]))
        initial = lru_cache(2 * self._estimate_halo + 2)(
            lambda n: planes.load(estimates[n - first])
        )
        if self._tracks:
            flows = self._within(block, picture(0), flows or self._flows(block.yuv, blurred))
        for number in range(span.start, span.stop):
            if flows:
                views = tracking.tracked(initial, picture, number, flows, noise)
            else:
                mean = merging.merged(picture, number, len(blurred), noise)
                views = Views(initial(number), picture(number), *mean)
            correction = self._correction(initial(number), views)
            result = planes.corrected(estimates[number - first], correction)[*inside]
            yield result if block.yuv else to_dtype(result, self.dtype)

    def _within(self, block: Block, picture: YuvImage, flows: tracking.Flows) -> tracking.Flows:
        """Crop the flows of whole frames to the part that `block` reads."""
        factor = self._scale * (SIDE if block.yuv else 1) / 2
        top, left = (round(factor * part.start) for part in block.read_tile)
        rows, columns = picture.half.shape
        return [pair[:, top : top + rows, left : left + columns] for pair in flows]

    def _correction(self, initial: YuvImage, views: Views) -> YuvImage:
        """Return the correction to add to `initial`, the frame's own initial estimate."""
        finish, network = self._finish, shipped("lens_video" if self._tracks else "lens", 4)
        change = unpacked(finish.unit * network(*finish.planes(views)))
        change.luma += finish.data_step(views.initial.luma + change.luma, views.mean.luma)
        if self._tracks:
            change.luma += views.initial.luma - initial.luma
            change.chroma += views.initial.chroma - initial.chroma
        return YuvImage(self._trust * change.luma, self._trust * change.chroma)

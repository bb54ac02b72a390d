"""The stage of `learned` that runs a network on blurred frames and their initial estimates."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Frames
from tvideo.frames.blocks import on_blocks
from tvideo.frames.pixels import to_dtype
from tvideo.frames.stage import Block, Run, Stage
from tvideo.frames.yuv import SIDE, YuvFormat
from tvideo.methods.learned.finishing import Finish, Views, on_grid, unpacked
from tvideo.methods.learned.grid_planes import GridPlanes
from tvideo.methods.learned.tracking import MOST_MOTION, Flows, Tracking, flows_between, tracked
from tvideo.methods.learned.yuv_image import YuvImage
from tvideo.methods.problem import Problem
from tvideo.methods.windowed.sample import NoiseSample
from tvideo.networks import shipped
from tvideo.options import Chunks

# Every grid, and every level of the flow and of the network, repeats after this many pixels.
_PERIOD = 64
_NETWORK_RADIUS = 48  # the radius of the network's receptive field, in samples of its grid
_PLANE_BYTES = 16  # the memory for each value of a frame, on its way to the grid and back
_WORK_BYTES = 520  # for each sample of the grid, to finish a frame
_THUMBNAIL_BYTES = 20  # for each pixel of a frame, while it is shrunk for the flow
_FLOW_WORK_BYTES, _FLOW_BYTES = 240, 16  # for each sample of a flow: to find it, and to keep it


class Learned(Stage):
    """Adds the network's correction to an initial estimate, given it and the blurred frames."""

    name, alignment = "learned", _PERIOD
    dtype: np.dtype

    def __init__(
        self,
        problem: Problem,
        sample: NoiseSample,
        scale: float,
        is_linear: bool,
        network: str,
        tracking: Tracking,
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
        self._network, self._tracking = network, tracking
        samples = 1.5 * self._finish.radius + _NETWORK_RADIUS + MOST_MOTION * bool(tracking.radius)
        radius = math.ceil(samples / scale) + max(kernel.shape) // 2
        self.halo = tracking.radius, radius, radius

    def takes_yuv(self, yuv: YuvFormat) -> bool:
        return True

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        count, *size = map(min, self.read_size(chunks), (source.shape[0], *source.shape[2:]))
        rows, columns = map(min, (side + _PERIOD for side in size), source.shape[2:])
        read = count * source.dtype.itemsize
        blocks = read + chunks[0] * self.dtype.itemsize
        blocks += count * (2 if source.dtype.kind == "u" else 4)  # the initial estimates
        channels, density = source.shape[1], self._scale**2
        finishing = rows * columns * (channels * (blocks + _PLANE_BYTES) + density * _WORK_BYTES)
        if not self._tracking.radius:
            return finishing
        # The flows are of whole frames, however small the tiles.
        pixels, density = math.prod(source.shape[2:]), density / self._tracking.flow_shrink**2
        finding = pixels * (channels * read + _THUMBNAIL_BYTES + density * _FLOW_WORK_BYTES)
        return max(finishing, finding) + count * pixels * density * _FLOW_BYTES

    def prepare(self, run: Run) -> Delayed | None:
        """Find the flows on whole frames, so that they do not depend on the tiles."""
        frames = run.frames
        if not self._tracking.radius or run.is_whole_frames:
            return None
        span = self.read_span(run.span, frames.shape[0])
        (whole,) = frames.source.blocks(span, [frames.whole_frame])
        return on_blocks(partial(self._flows, frames.yuv), whole)

    def _flows(self, yuv: YuvFormat | None, blurred: np.ndarray) -> Flows:
        planes = GridPlanes(blurred.shape[2:], yuv, self._scale)
        lumas = (planes.thumbnail(each, self._tracking.flow_shrink) for each in blurred)
        return flows_between(lumas, self._tracking)

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        blurred, (estimates,), radius = pixels, block.others, self._tracking.radius
        span, *inside = block.inside
        planes = GridPlanes(blurred.shape[2:], block.yuv, self._scale)
        picture = lru_cache(2 * radius + 2)(lambda n: planes.load(blurred[n]))
        initial = lru_cache(2 * radius + 2)(lambda n: planes.load(estimates[n]))
        flows = block.prepared or (self._flows(block.yuv, blurred) if radius else [])
        flows = self._within(block, picture(0), flows)
        for number in range(span.start, span.stop):
            views = tracked(initial, picture, number, flows, self._finish.noise, radius)
            correction = self._correction(initial(number), views)
            result = planes.corrected(estimates[number], correction)[*inside]
            yield result if block.yuv else to_dtype(result, self.dtype)

    def _within(self, block: Block, picture: YuvImage, flows: Flows) -> Flows:
        """Crop the flows of whole frames to the part that `block` reads."""
        shrink = self._tracking.flow_shrink
        factor = self._scale * (SIDE if block.yuv else 1) / shrink
        top, left = (round(factor * part.start) for part in block.read_tile)
        rows, columns = (side // shrink for side in picture.luma.shape)
        return [pair[:, top : top + rows, left : left + columns] for pair in flows]

    def _correction(self, initial: YuvImage, views: Views) -> YuvImage:
        """Return the correction to add to `initial`, the frame's own initial estimate."""
        finish = self._finish
        change = unpacked(finish.unit * shipped(self._network, 4)(*finish.planes(views)))
        change.luma += finish.data_step(views.initial.luma + change.luma, views.mean.luma)
        change.chroma += finish.colour_step(views.initial.chroma + change.chroma, views.mean.chroma)
        return (change + (views.initial - initial)) * self._trust

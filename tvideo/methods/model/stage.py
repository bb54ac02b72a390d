"""The stage that runs the user's network on one shot, a tile and a window of frames at a time."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import product
from typing import Self
from weakref import WeakValueDictionary

import numpy as np
from dask.delayed import Delayed

from tvideo.frames.base import Frames, Shape, Tile, extent, shifted, within
from tvideo.frames.pixels import to_float
from tvideo.frames.stage import Block, Input, Run, Stage, Staged
from tvideo.methods.model import runtime
from tvideo.methods.model.locality import finite
from tvideo.methods.model.network import Network, refusal
from tvideo.methods.model.tiling import Tiling, fixed_tiling, free_tiling
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.report import Solution
from tvideo.options import Chunks
from tvideo.runtime.tasks import active_client, sent

_LARGEST_TILE, _LOCAL_FADE = 1024, 8  # pixels; a GPU's memory is not part of the budget
# A global network gets the largest of these tiles whose call takes no more than these bytes.
_GLOBAL_TILES, _GLOBAL_CALL_BYTES = (512, 384, 256, 192), 1e9
_GLOBAL_MARGIN, _GLOBAL_FADE = 16, 64
_LONGEST_SLIDING, _FREE_WINDOW = 7, 8  # frames; of a longer window, the middle half is kept
_on_workers: WeakValueDictionary[tuple[object, int], "Model"] = WeakValueDictionary()


class Model(Stage):
    """Run a network on the frames of one shot, whose first and last are repeated as needed.

    A local network of free size is given each block with a halo of its radius, which gives what
    one call on the whole frame would. Any other sees a fixed grid of tiles that fade into each
    other. Either way, the result does not depend on how the frames are cut into blocks.
    """

    name = "model"
    unsent = ("content",)

    def __init__(
        self,
        network: Network,
        content: Delayed,
        device: str | None,
        shape: Shape,
        dtype: np.dtype,
    ) -> None:
        self.network, self.content, self.device, self.dtype = network, content, device, dtype
        signature, locality = network.signature, network.locality
        self.count = shape[0]
        self.window = _FREE_WINDOW if signature.any_length else signature.frames
        if signature.gives_all and self.window > _LONGEST_SLIDING:
            self.frame_step = self.window - 2 * (self.window // 4)
        self.lead = (self.window - self.frame_step + 1) // 2
        self.grid: list[Tiling] = []
        if locality and not any(signature.fixed):
            self.alignment = math.lcm(locality.stride, signature.multiple)
            radii = [max(locality.radius, signature.least)] * 2
        else:
            self.grid = [self._tiling(axis, shape[2 + axis]) for axis in (0, 1)]
            radii = [tiling.side for tiling in self.grid]
        self.halo = (self.lead + self.frame_step - 1, radii[0], radii[1])

    def _tiling(self, axis: int, length: int) -> Tiling:
        network, signature = self.network, self.network.signature
        if network.locality:
            (margin, stride), fade = network.locality, _LOCAL_FADE
            most = _GLOBAL_TILES[0] if any(signature.fixed) else _LARGEST_TILE
        else:
            margin, stride, fade = _GLOBAL_MARGIN, signature.multiple, _GLOBAL_FADE
            fitting = (n for n in _GLOBAL_TILES if self._call_bytes(n, n) <= _GLOBAL_CALL_BYTES)
            most = next(fitting, _GLOBAL_TILES[-1])
        if side := signature.fixed[axis]:
            return fixed_tiling(length, side, stride, margin, fade)
        return free_tiling(length, signature.least, most, signature.multiple, stride, margin, fade)

    def _call_bytes(self, height: int, width: int) -> float:
        signature = self.network.signature
        longer = (self.window / signature.frames) ** self.network.growth
        return longer * self.network.call_bytes(*signature.sized(height, width))

    def read_span(self, span: slice, count: int) -> slice:
        first, last = (n - n % self.frame_step - self.lead for n in (span.start, span.stop - 1))
        return slice(max(first, 0), min(last + self.window, count))

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        if not self.grid:
            return super().inputs(frames, span, tile)
        rows, columns = map(Tiling.covering, self.grid, tile)
        return [Input(frames.source, self.read_span(span, self.count), (rows, columns))]

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        count, channels, *size = source.shape
        frames, *read = map(min, self.read_size(chunks), (count, *size))
        read = [min(side + self.alignment, most) for side, most in zip(read, size, strict=True)]
        tilings = self.grid or [self._tiling(*each) for each in enumerate(read)]
        pixels = channels * frames * math.prod(read) * source.dtype.itemsize
        # The block's result, and the frames that are being summed, weighted and converted.
        results = 3 * (chunks[0] + 3 * self.frame_step) * math.prod(chunks[1:]) * 4
        call = self._call_bytes(*(tiling.side for tiling in tilings))
        return pixels + results + call + self.network.weight_bytes

    def in_order(self) -> Self:
        """Send the weights to the workers once, for all shots."""
        stage, key = copy(self), (self.content.key, id(active_client()))
        earlier = _on_workers.get(key)
        stage.content = earlier.content if earlier else sent(self.content)
        _on_workers.setdefault(key, stage)
        return stage

    def prepare(self, run: Run) -> Delayed:
        return self.content

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        span, step = block.span, self.frame_step
        try:
            session = runtime.shared_session(block.prepared, self.network.sha256, self.device)
            for first in range(span.start - span.start % step, span.stop, step):
                numbers = np.arange(self.window) + first - self.lead
                if self.network.signature.any_length:
                    numbers = numbers[(numbers >= 0) & (numbers < self.count)]
                wanted = np.arange(max(first, span.start), min(first + step, span.stop))
                window = numbers.clip(0, self.count - 1) - block.read_span.start
                yield from self._blended(session, pixels, window, wanted - numbers[0], block)
        except runtime.ModelError as error:
            raise refusal(self.network.name, error) from None

    def _blended(
        self,
        session: object,
        pixels: np.ndarray,
        window: np.ndarray,
        kept: np.ndarray,
        block: Block,
    ) -> np.ndarray:
        """Run the network on the frames `window` of `pixels`, and return the `kept` results."""
        signature, tilings, corner = self.network.signature, self.grid, [0, 0]
        if not tilings:  # the block with its halo is tiled as if it were the frame
            tilings = [self._tiling(axis, pixels.shape[2 + axis]) for axis in (0, 1)]
            corner = [part.start for part in block.read_tile]
        wanted, read = (
            [shifted(part, -start) for part, start in zip(tile, corner, strict=True)]
            for tile in (block.tile, block.read_tile)
        )
        result = np.zeros((len(kept), 3, *map(extent, wanted)), np.float32)
        for starts in product(*map(Tiling.touching, tilings, wanted)):
            tile = [slice(n, n + each.side) for n, each in zip(starts, tilings, strict=True)]
            given = _padded_rgb(pixels[:, :, *map(within, tile, read)][window], tile)
            answer = signature.call(session, given)
            parts, (down, across) = zip(*map(Tiling.weights, tilings, starts, wanted), strict=True)
            answer = answer[:, :, *map(within, parts, tile)][kept if signature.gives_all else [0]]
            result[:, :, *map(within, parts, wanted)] += finite(answer) * (down[:, None] * across)
        return result if pixels.shape[1] == 3 else result.mean(axis=1, keepdims=True)


def _padded_rgb(pixels: np.ndarray, tile: list[slice]) -> np.ndarray:
    """Return float RGB of the tile's size, with the last row and column repeated to fill it."""
    lacking = [(0, extent(part) - size) for part, size in zip(tile, pixels.shape[2:], strict=True)]
    padded = np.pad(to_float(pixels), [(0, 0), (0, 0), *lacking], "edge")
    return np.broadcast_to(padded, (len(padded), 3, *padded.shape[2:]))


def restore(problem: Problem) -> Restored:
    assert problem.model
    stage = Model(*problem.model, problem.options.device, problem.frames.shape, problem.dtype)
    solution = Solution("model", 0.0, 1, "the network is run once")
    return Restored(stage(problem.frames), replace(solution, model_sha256=stage.network.sha256))

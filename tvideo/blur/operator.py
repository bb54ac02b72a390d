"""The blur as a linear operator that is never formed."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise, product
from operator import getitem
from typing import Any, get_args

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from tvideo.algebra.arrays import Array, is_lazy
from tvideo.blur.halo import UNCUT, Axis, Cuts, Region, Window, in_block, index_of, whole
from tvideo.blur.model import Blur
from tvideo.blur.preconditioner import SpectralInverse
from tvideo.blur.stencil import Stencil
from tvideo.errors import InputError
from tvideo.krylov.operator import Operator, checked
from tvideo.options import Boundary


class BlurOperator(Operator):
    """The map from a sharp scene to the blurred video, on NumPy and Dask arrays.

    Parameters
    ----------
    blur
        Kernel, boundary, channel mix and frame mix.
    shape
        The shape of the blurred video: (time, channel, y, x).

    Attributes
    ----------
    domain_shape
        The shape of the scene. With the open boundary it is larger than the video by the blur's
        radius on each side, in time too.
    picture
        The index of the part of the scene that the video shows.

    Notes
    -----
    A Dask block gets its halo as slices of its neighbours, however thin they are, so the
    result has the chunks of the argument, with the channels together.
    """

    def __init__(self, blur: Blur, shape: Sequence[int]) -> None:
        _check(blur, shape)
        self.blur = blur
        frames, channels, rows, columns = self.range_shape = tuple(int(n) for n in shape)
        self.axes = t, y, x = tuple(
            Axis(length, radius, blur.boundary)
            for length, radius in zip((frames, rows, columns), blur.halo, strict=True)
        )
        self.domain_shape = (t.scene, channels, y.scene, x.scene)
        shown = [slice(axis.margin, axis.margin + axis.length) for axis in self.axes]
        self.picture = index_of((shown[0], shown[1], shown[2]))
        self._stencils = Stencil(blur.kernel), Stencil(blur.kernel[::-1, ::-1])

    def apply(self, tensor: Array) -> Array:
        return self._map(checked(tensor, self.domain_shape), adjoint=False)

    def adjoint(self, tensor: Array) -> Array:
        return self._map(checked(tensor, self.range_shape), adjoint=True)

    def preconditioner(self, weight: float, penalty: Operator | None = None) -> Operator:
        """Return an approximate inverse of ``A.T @ A + weight * L.T @ L``, by fast transforms.

        Give the method itself to `krylov.golub_kahan_tikhonov`, which calls it for each weight.
        """
        return SpectralInverse(self.blur, self.domain_shape, weight, penalty)

    def windows(
        self, region: Region, cuts: Cuts = UNCUT, *, adjoint: bool = False
    ) -> tuple[Window, Window | None]:
        """Return what a region of the result reads and, for the adjoint, how it is folded."""
        parts = list(zip(self.axes, region, strict=True))
        if not adjoint:
            return Window([axis.sources(part) for axis, part in parts], cuts), None
        sources, targets = zip(*(axis.adjoint_sources(part) for axis, part in parts), strict=True)
        return Window(sources, cuts), Window(targets)

    def convolve(
        self, pieces: Sequence[np.ndarray], window: Window, fold: Window | None
    ) -> np.ndarray:
        """Compute a region of the result from what `windows` gave and the values in its boxes."""
        adjoint = fold is not None
        block = window.assemble(pieces)
        if (taps := self.blur.frame_mix) is not None:
            block = _mix_frames(block, taps if adjoint else taps[::-1])
        block = self._stencils[adjoint](block)
        if self.blur.channel_mix is not None:
            matrix = circulant(self.blur.channel_mix)
            block = mix_channels(matrix.T if adjoint else matrix, block)
        return block if fold is None else fold.fold(block)

    def _map(self, tensor: Array, *, adjoint: bool) -> Array:
        if is_lazy(tensor):
            return self._map_lazily(tensor.rechunk({1: -1}), adjoint=adjoint)
        window, fold = self._whole_windows[adjoint]
        return self.convolve([tensor[index_of(box)] for box in window.boxes], window, fold)

    @cached_property
    def _whole_windows(self) -> list[tuple[Window, Window | None]]:
        """The windows of `apply` and `adjoint`, cached as they cost a small product to make."""
        backward = self.windows(whole(self.domain_shape), adjoint=True)
        return [self.windows(whole(self.range_shape)), backward]

    def _map_lazily(self, tensor: da.Array, *, adjoint: bool) -> da.Array:
        cuts = [list(accumulate(tensor.chunks[axis], initial=0)) for axis in (0, 2, 3)]
        parts = [_parts(axis, at, adjoint) for axis, at in zip(self.axes, cuts, strict=True)]
        name = f"{'blur-adjoint' if adjoint else 'blur'}-{tokenize(self, tensor)}"
        graph: dict[Any, Any] = {f"operator-{name}": DataNode(f"operator-{name}", self)}
        wanted: dict[tuple[int, ...], list[Any]] = {}  # the halos that each block has to supply
        for (i, t), (j, y), (k, x) in product(*map(enumerate, parts)):
            window, fold = self.windows((t, y, x), cuts, adjoint=adjoint)
            pieces = []
            for box in window.boxes:
                (first, *rest), inside = in_block(box, cuts)
                source, part = (first, 0, *rest), index_of(inside)
                if source == (i, 0, j, k):
                    pieces.append(Task(None, getitem, TaskRef((tensor.name, *source)), part))
                else:
                    halos = wanted.setdefault(source, [])
                    halos.append(part)
                    supplier = TaskRef((f"halo-{name}", *source))
                    pieces.append(Task(None, getitem, supplier, len(halos) - 1))
            key = (name, i, 0, j, k)
            this = TaskRef(f"operator-{name}")
            graph[key] = Task(key, BlurOperator.convolve, this, List(*pieces), window, fold)
        for source, halos in wanted.items():
            halo_key = (f"halo-{name}", *source)
            graph[halo_key] = Task(halo_key, _cut_out, TaskRef((tensor.name, *source)), halos)
        frames, rows, columns = (tuple(p.stop - p.start for p in along) for along in parts)
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[tensor])  # type: ignore[list-item]
        chunks = (frames, tensor.chunks[1], rows, columns)
        return da.Array(layers, name, chunks, meta=np.empty((0,) * 4, tensor.dtype))


def circulant(column: np.ndarray) -> np.ndarray:
    index = np.arange(len(column))
    return np.asarray(column, dtype=np.float64)[index[:, None] - index]


def mix_channels(matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
    flat = block.reshape(*block.shape[:2], -1)
    return (matrix.astype(block.dtype) @ flat).reshape(block.shape)


def _cut_out(block: np.ndarray, parts: Sequence[tuple[slice, ...]]) -> list[np.ndarray]:
    return [block[part] for part in parts]


def _mix_frames(block: np.ndarray, taps: np.ndarray) -> np.ndarray:
    mixed = np.zeros((len(block) - len(taps) + 1, *block.shape[1:]), block.dtype)
    for start, frame in enumerate(mixed):
        for offset, tap in enumerate(taps):
            frame += float(tap) * block[start + offset]
    return mixed


def _parts(axis: Axis, cuts: list[int], adjoint: bool) -> list[slice]:
    """Return the result's chunks: the argument's, with the scene's margins added or removed."""
    shift, length = (axis.margin, axis.scene) if adjoint else (-axis.margin, axis.length)
    inner = {cut + shift for cut in cuts[1:-1] if 0 < cut + shift < length}
    return [slice(start, stop) for start, stop in pairwise([0, *sorted(inner), length])]


def _check(blur: Blur, shape: Sequence[int]) -> None:
    if len(shape) != 4 or min(shape) < 1:
        raise InputError(f"A video cannot have shape {tuple(shape)}; give (time, channel, y, x).")
    if blur.boundary not in get_args(Boundary):
        known = ", ".join(get_args(Boundary))
        raise InputError(f"There is no boundary {blur.boundary!r}; give one of {known}.")
    lengths = [*blur.kernel.shape, *([] if blur.frame_mix is None else [len(blur.frame_mix)])]
    if blur.kernel.ndim != 2 or any(length % 2 == 0 for length in lengths):
        raise InputError(
            "Kernel and frame mix must have odd sizes; pass them through psf.normalised."
        )
    if blur.channel_mix is not None and len(blur.channel_mix) != shape[1]:
        raise InputError(
            f"The channel mix has {len(blur.channel_mix)} weights and the video {shape[1]} "
            "channels; give one weight a channel."
        )

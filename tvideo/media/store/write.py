"""Writing a tvideo store. Workers write the chunks; this process only keeps count."""

import json
import math
import time
import uuid
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from dask.delayed import Delayed

from tvideo.errors import InputError, TVideoError, TVideoWarning
from tvideo.frames.base import Shape, Tile
from tvideo.frames.blocks import followed_by, in_runs
from tvideo.media.arrays import attributes
from tvideo.media.labels import DIMS, Labels
from tvideo.media.movie.extras import pack_extras
from tvideo.media.sink import TargetSink
from tvideo.media.store import layout
from tvideo.media.store.chunks import COMPRESSORS, copy_frames, fastest_access
from tvideo.media.store.gaps import black_chunks, damaged_spans, every_chunk_of
from tvideo.media.store.labels import write_labels
from tvideo.media.store.streams import record_of
from tvideo.media.video import Video
from tvideo.media.workspace import Workspace
from tvideo.options import Chunks
from tvideo.runtime.sink import Stager
from tvideo.spelling import flag
from tvideo.storage.failures import Visible, writing
from tvideo.storage.fence import Fence, revoke_all
from tvideo.storage.location import Location, digest
from tvideo.storage.publish import Move
from tvideo.storage.zarr_store import FencedStore, zarr_store

# Chunks are small enough for the cache, since the codecs copy each one several times.
_CHUNK_BYTES, _CHUNK_SIDE = 8e6, 1024
_WORK_PER_RECORD = 5  # progress is recorded remotely at most once in this many recording times
_BEST_RATIO = 2  # the best compression assumed for floats, which are mostly noisy


def check_store_target(work: Workspace) -> None:
    """Refuse unless a store may be put at the target."""
    target = work.target
    if target.real != target:
        raise InputError(f"{target} has become a link meanwhile; run the job again.")
    if not target.exists() or (target.is_folder() and not target.names()):
        return
    marks = layout.marks(target)
    if marks is None:
        raise InputError(
            f"{target} exists and is not a tvideo store, so it is never replaced; "
            "choose another target, or remove it yourself."
        )
    if not (work.overwrite or _is_unfinished(marks) or _is_own_result(marks, work)):
        raise InputError(f"{target} exists; add {flag('overwrite', True)} to replace it.")


def _is_unfinished(marks: dict[str, Any] | None) -> bool:
    if marks is None:
        return False
    return marks[layout.VERSION_KEY] == layout.FORMAT_VERSION and not marks.get(layout.COMPLETE_KEY)


def _is_own_result(marks: dict[str, Any], work: Workspace) -> bool:
    """Return whether this job completed the store, and failed before it could note that."""
    is_publishing = work.is_same_job and work.progress.get("publishing")
    return bool(is_publishing) and marks.get(layout.JOB_KEY) == work.job


class StoreSink(TargetSink):
    """A store, built at the target, or in the workspace if a finished store is there."""

    gathers = False

    def __init__(self, work: Workspace, video: Video, dtype: np.dtype) -> None:
        super().__init__(work, video, dtype)
        self._video = video
        self._array: zarr.Array | None = None
        self._fence: Fence | None = None
        self._record_due = 0.0
        self._sizes: dict[str, int] = {}  # the sizes of the store's files at the last check
        self.worker_check = Visible(work.record)
        self._place = work.folder / name if (name := work.progress.get("aside")) else work.target
        begun = layout.marks(self._place) or {}
        is_ours = work.job is not None and begun.get(layout.JOB_KEY) == work.job
        if is_ours and (self._place / layout.PIXELS / layout.INDEX).exists():
            self.done = work.progress.get("done", 0)
        self._labels = video.labels.fitted(video.times, self.shape)
        if work.target.is_local and dtype.kind == "f":
            work.need_space((self.shape[0] - self.done) * self.frame_bytes / _BEST_RATIO)
        self.warn_of_loss(str(s) for s in video.info.streams if s.kind in ("video", "data"))
        self.warn_of_loss(self._labels.lost)
        _warn_of_scale(video, dtype)

    def earlier_blocks(self) -> list[Chunks]:
        if not self.done:
            return []
        with writing(self.work.target):
            frames, _, rows, columns = self._pixels(self._place).chunks
        return [tuple(self.work.progress["chunks"]), (frames, rows, columns)]

    def start(self, chunks: Chunks) -> None:
        with writing(self.work.target):
            check_store_target(self.work)  # again, since the analysis takes a while
            if not self.done:
                old = layout.marks(self.work.target)
                self._begin(chunks, aside=old is not None and not _is_unfinished(old))
                self._record(chunks)
            elif chunks not in self.earlier_blocks():
                self._rechunk(chunks)
            self._fence = Fence.around(self._place)
            self._array = self._pixels(self._place, self._fence)

    def _pixels(self, place: Location, fence: Fence | None = None) -> zarr.Array:
        store = zarr_store(place, read_only=False)
        store = FencedStore(store, fence) if fence else store
        array = zarr.open_array(store, path=layout.PIXELS, mode="r+", zarr_format=3)
        return array.with_config({"write_empty_chunks": True})

    def _begin(self, chunks: Chunks, aside: bool) -> None:
        """Make a store with no chunks, in the target's place or under a new name beside it."""
        work = self.work
        self._place = work.folder / f"new-{uuid.uuid4().hex[:8]}.zarr" if aside else work.target
        _empty_store(self._place)
        if self._place.is_local:
            Path(self._place.text).mkdir(exist_ok=True)
        root = _unfinished_root(work.job, self._labels)
        (self._place / layout.INDEX).write(root.encode())
        self._root().create_array(
            layout.PIXELS,
            shape=self.shape,
            dtype=self.dtype,
            chunks=_chunk_shape(self.shape, chunks, self.dtype.itemsize),
            compressors=COMPRESSORS,
            dimension_names=DIMS,
        )
        self._describe()

    def _root(self) -> zarr.Group:
        store = zarr_store(self._place, read_only=False)
        return zarr.open_group(store, mode="r+", zarr_format=3, use_consolidated=False)

    def _describe(self) -> None:
        """Write all that goes with the pixels: times, labels, attributes and other streams."""
        group, info = self._root(), self._video.info
        packed = pack_extras(info, self.work.local)
        if packed is None:
            info = info.without_extras()
        else:
            file, streams = packed
            group.attrs[layout.STREAMS_KEY] = record_of(Location.of(file))
            group.create_group(layout.EXTRAS, overwrite=True)
            (self._place / layout.EXTRAS / file.name).take(file)
            info = replace(info, streams=streams, carrier=f"{layout.EXTRAS}/{file.name}")
        ours = attributes(replace(info, source=None, axes=None))
        self._pixels(self._place).update_attributes(self._labels.pixel_attributes() | ours)
        write_labels(group, self._labels)

    def _record(self, chunks: Chunks) -> None:
        aside = None if self._place == self.work.target else self._place.name
        described = self._description(self._place.sizes())
        self.work.save(done=self.done, chunks=chunks, aside=aside, described=described)

    def _description(self, sizes: dict[str, int]) -> str:
        """Return a stamp of the files that `_describe` writes."""
        parts = (layout.TIMES, layout.EXTRAS, *self._labels.variables)
        own = (key for key in sizes if key.partition("/")[0] in parts and layout.is_part(key))
        return digest(sorted((key, sizes[key]) for key in own))

    def _rechunk(self, chunks: Chunks) -> None:
        """Copy the finished frames into a store whose chunks divide smaller blocks."""
        old, done = self._place, self.done // chunks[0] * chunks[0]
        revoke_all(old)
        self._begin(chunks, aside=True)
        copy_frames(every_chunk_of(self._pixels(old)), self._pixels(self._place), done)
        self.done = done
        self._record(chunks)
        _remove_store(old)

    @property
    def stager(self) -> Stager:
        assert self._array is not None, "start() comes first"
        assert self._fence is not None
        return partial(_staged, self._array, self._fence, self.work.target)

    def commit(self, span: slice, tiles: Sequence[Tile], staged: Sequence[Any]) -> None:
        self.accept(span)
        # A large cluster finishes blocks faster than object storage can record them.
        if (start := time.monotonic()) >= self._record_due or span.stop == self.shape[0]:
            with writing(self.work.target):
                self.reached(max(span.stop, self.done))
            if not self.work.target.is_local:
                self._record_due = start + _WORK_PER_RECORD * (time.monotonic() - start)

    def damaged(self) -> Iterable[slice]:
        assert self._array is not None, "start() comes first"
        self._sizes = self._place.sizes()
        return damaged_spans(self._array, self._place, self._sizes)

    def publish(self) -> None:
        assert self._array is not None, "start() comes first"
        assert self._fence is not None
        self._fence.check()
        self._fence.revoke()
        if self._description(self._sizes) != self.work.progress.get("described"):
            self._describe()
        black = black_chunks(self._array, self._sizes)
        self.work.save(publishing=True)
        # xarray wants consolidated metadata, but zarr warns that format 3 does not specify it.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            warnings.filterwarnings("ignore", "Object at ")
            group = zarr.consolidate_metadata(zarr_store(self._place, read_only=False))
        made = {layout.REPORT_KEY: self.provenance()} if self.provenance else {}
        group.update_attributes({**made, layout.BLACK_KEY: black, layout.COMPLETE_KEY: True})
        if self._place != self.work.target:
            check_store_target(self.work)
            placeholder = _unfinished_root(None, Labels())
            self.work.move(Move(self._place, self.work.target, layout.INDEX, placeholder))

    def close(self) -> None:
        if self._fence is None or self.work.finished:
            return
        # Errors here are suppressed, so that the first failure is the one reported.
        with suppress(TVideoError), writing(self._place):
            ours = self._fence.token.exists()
            self._fence.revoke()
            if ours and not self.work.resumable and _is_unfinished(layout.marks(self._place)):
                _remove_store(self._place)


def _warn_of_scale(video: Video, dtype: np.dtype) -> None:
    source = video.frames.dtype
    if "units" in video.labels.attrs and source.kind in "iu" and dtype != source:
        warnings.warn(
            f"The source's units are kept, but its {source} values are rescaled to {dtype}, on "
            f"which 1 or the largest integer is white; {flag('dtype', source)} keeps their scale.",
            TVideoWarning,
            stacklevel=2,
        )


def _unfinished_root(job: str | None, labels: Labels) -> str:
    marks = {
        **labels.group_attrs,
        **({layout.LABELS_KEY: list(labels.variables)} if labels.variables else {}),
        layout.VERSION_KEY: layout.FORMAT_VERSION,
        layout.COMPLETE_KEY: False,
        layout.JOB_KEY: job,
    }
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": marks})


def _empty_store(store: Location) -> None:
    """Remove what tvideo put in a store, except the root's marks, which show its owner."""
    revoke_all(store)
    labels = (layout.marks(store) or {}).get(layout.LABELS_KEY, ())
    for name in {layout.PIXELS, layout.TIMES, layout.EXTRAS, *labels} & set(store.names()):
        (store / name).remove()


def _remove_store(store: Location) -> None:
    """Remove a store. It is left empty and unfinished if it holds someone else's files."""
    _empty_store(store)
    if store.names() == [layout.INDEX]:
        store.remove()


def _staged(
    array: zarr.Array, fence: Fence, target: Location, span: slice, tile: Tile, block: Delayed
) -> Delayed:
    return followed_by(block, partial(_write, array, fence, target, span, tile))


def _write(
    array: zarr.Array,
    fence: Fence,
    target: Location,
    span: slice,
    tile: Tile,
    frames: Iterable[np.ndarray],
) -> None:
    length, pixels = array.chunks[0], fastest_access(array, fence.token.parent, fence)
    runs = in_runs(frames, length) if length > 1 else (frame[None] for frame in frames)
    for number, run in enumerate(runs):
        first = span.start + number * length
        with writing(target):
            pixels[first : first + len(run), :, *tile] = run


def _chunk_shape(shape: Shape, block: Chunks, itemsize: int) -> Shape:
    """Return a chunk shape that divides a task's block, so that no two tasks share a chunk."""
    count, channels, height, width = shape
    rows, columns = _divide(height, block[1], _CHUNK_SIDE), _divide(width, block[2], _CHUNK_SIDE)
    most = max(1, int(_CHUNK_BYTES // (channels * rows * columns * itemsize)))
    return _divide(count, block[0], min(most, 32)), channels, rows, columns


def _divide(length: int, block: int, most: int) -> int:
    if block >= length:
        return math.ceil(length / math.ceil(length / most))
    size = max(size for size in range(1, most + 1) if block % size == 0)
    return size if 4 * size >= most else block

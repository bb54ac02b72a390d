"""NumPy's .npy files, mapped for a moment at a time so that memory does not grow with them."""

import math
import uuid
from dataclasses import dataclass

import numpy as np
from numpy.lib import format as npy_format

from tvideo.errors import InputError
from tvideo.frames.base import Tile
from tvideo.media.axes import CANONICAL, bare_layout, canonical_shape, layout_of, rearranged, region
from tvideo.media.limits import check_shape, depth_of, pixel_type
from tvideo.media.sink import GatheringSink
from tvideo.media.stored import StoredFrames
from tvideo.media.video import Video, VideoInfo, regular_times
from tvideo.media.workspace import Workspace
from tvideo.storage.failures import reading
from tvideo.storage.location import Location, digest


@dataclass(eq=False)
class RawFrames(StoredFrames):
    """Uncompressed values. `layout` and `stored_shape` are in the order of the bytes."""

    layout: str
    stored_shape: tuple[int, ...]
    stored_type: np.dtype
    offset: int

    def load(self, span: slice, tile: Tile) -> np.ndarray:
        index = region(self.layout, span, tile)
        with reading(self.location):
            if self.location.is_local:
                mapped = np.memmap(
                    self.location.path, self.stored_type, "r", self.offset, self.stored_shape
                )
                part = mapped[index]
            else:
                part = self._fetch(index[0])[:, *index[1:]]
        return np.array(rearranged(part, self.layout), order="C")

    def _fetch(self, outer: slice) -> np.ndarray:
        start, stop, _ = outer.indices(self.stored_shape[0])
        stride = math.prod(self.stored_shape[1:]) * self.stored_type.itemsize
        first, last = (self.offset + place * stride for place in (start, stop))
        content = self.location.read_range(first, last)
        return np.frombuffer(content, self.stored_type).reshape(-1, *self.stored_shape[1:])


def open_npy(location: Location, axes: str | None) -> Video:
    with reading(location, "save it again with numpy.save"), location.open() as file:
        old = npy_format.read_magic(file) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        stored_shape, fortran, stored_type = read_header(file)
        offset = file.tell()
    dtype, layout = pixel_type(stored_type, location), layout_of(stored_shape, axes)
    shape = canonical_shape(stored_shape, layout)
    check_shape(shape, location)
    if location.size() < offset + math.prod(shape) * stored_type.itemsize:
        raise InputError(
            f"{location} is cut off: too short for its shape {stored_shape}; copy or save it again."
        )
    order, version = -1 if fortran else 1, digest(location.version(), layout)
    frames = RawFrames(
        location, version, shape, dtype, layout[::order], stored_shape[::order], stored_type, offset
    )
    info = VideoInfo(axes=layout, depth=depth_of(dtype), container="npy")
    return Video(frames, regular_times(shape[0], info.rate), info, version)


class NpySink(GatheringSink):
    def __init__(self, work: Workspace, video: Video, dtype: np.dtype) -> None:
        super().__init__(work, video, dtype)
        # The record may be remote while this file is local, so a unique name ties the two together.
        name = work.progress.get("file", "pixels.npy")
        self.layout, self.file = bare_layout(video), work.local / name
        sizes = dict(zip(CANONICAL, self.shape, strict=True))
        self.stored_shape = tuple(sizes.get(letter, 1) for letter in self.layout)
        self.done = work.progress.get("done", 0) if self._is_whole() else 0
        work.need_space((self.shape[0] - self.done) * self.frame_bytes)
        if not self.done:
            self.file.unlink(missing_ok=True)
            self.file = work.local / f"{uuid.uuid4().hex}.npy"
            npy_format.open_memmap(self.file, "w+", dtype, self.stored_shape)
            work.save(done=0, file=self.file.name, size=self.file.stat().st_size)
        self.offset = self.file.stat().st_size - self.shape[0] * self.frame_bytes

    def _is_whole(self) -> bool:
        return self.file.exists() and self.file.stat().st_size == self.work.progress.get("size")

    def damaged(self) -> list[slice]:
        """Raise if the file was truncated, since writing on would leave black frames in it."""
        if not self._is_whole():
            raise self.incomplete("the file of its frames was removed or cut off")
        return []

    def write(self, number: int, frame: np.ndarray) -> None:
        self.damaged()
        # Plain writes are used, since a full disk kills a process that writes through a map.
        before = self.stored_shape[: max(self.layout.find("t"), 0)]
        runs = rearranged(frame, "cyx", self.layout).reshape(math.prod(before), -1)
        with self.file.open("rb+") as file:
            for place, run in enumerate(runs):
                file.seek(self.offset + (place * self.shape[0] + number) * run.nbytes)
                file.write(np.ascontiguousarray(run).data)

    def publish(self) -> None:
        self.work.publish(self.file)

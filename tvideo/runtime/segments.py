"""Making one segment of a video from its first frame to its last, wherever that runs.

A worker does this with a decoder and an encoder of its own. So does this process, where memory is
too short for `stream`.
"""

import gc
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np

from tvideo.frames.allocator import release_freed
from tvideo.frames.base import Frames, Tile, extent, tiles_of
from tvideo.options import Chunks
from tvideo.runtime.sink import SegmentWriter, Stager, whole_frames
from tvideo.runtime.stream import staged_blocks
from tvideo.runtime.tasks import without_cluster
from tvideo.storage.failures import writing
from tvideo.storage.location import Location

Take = Callable[[slice, Sequence[Any]], None]
"""A function that takes a run of frames, and the value that was staged for each of its tiles."""


@dataclass(frozen=True)
class SegmentMaker:
    """Makes any span of `frames`, one run of blocks at a time.

    Attributes
    ----------
    on_disk
        Whether frames wait in files: decoded ones for the tiles that read them, and finished ones
        for the encoder, which then starts when the decoder and the blocks have gone.
    """

    frames: Frames
    stager: Stager
    chunks: Chunks
    on_disk: bool
    threads: int = 1

    @property
    def tiles(self) -> list[Tile]:
        return tiles_of(self.frames.shape, self.chunks)

    def make(self, span: slice, scratch: Path, take: Take) -> None:
        """Compute the blocks of `span`, on the whole video's grid, and pass them to `take`."""
        step, tiles = self.chunks[0], self.tiles
        with (
            without_cluster(),
            self.frames.in_order(scratch if self.on_disk else None) as frames,
            ThreadPoolExecutor(self.threads, "tvideo-task") as pool,
        ):
            for start in range(span.start // step * step, span.stop, step):
                part = slice(max(start, span.start), min(start + step, span.stop))
                tasks = staged_blocks(frames, self.stager, part, tiles)
                take(part, dask.compute(*tasks, scheduler="threads", pool=pool))
                del tasks

    def write(
        self,
        span: slice,
        scratch: Path,
        writer: SegmentWriter,
        reached: Callable[[int], None] = lambda _: None,
    ) -> None:
        """Pass the frames of `span` to `writer`, and report the progress to `reached`."""
        tiles = self.tiles

        def make(write: Callable[[Iterable[np.ndarray]], None]) -> None:
            def take(part: slice, blocks: Sequence[Any]) -> None:
                write(whole_frames(tiles, blocks))
                reached(part.stop)

            self.make(span, scratch, take)

        with writer(scratch) as write:
            if not self.on_disk:
                make(write)
                return
            with writing(Location.of(scratch)), tempfile.TemporaryFile(dir=scratch) as file:

                def spool(frames: Iterable[np.ndarray]) -> None:
                    write(())  # fails if the job has ended
                    for frame in frames:
                        file.write(np.ascontiguousarray(frame).data)

                make(spool)
                gc.collect()
                release_freed()
                file.seek(0)
                frame = np.empty(self.frames.shape[1:], self.frames.dtype)
                for _ in range(extent(span)):
                    file.readinto(frame.data)
                    write([frame])

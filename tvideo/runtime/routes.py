"""The routes from lazy frames to a sink, which differ in who runs the codecs and in memory."""

import io
import math
import pickle
import tempfile
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import dask
import numpy as np
from dask.delayed import Delayed, delayed

from tvideo.errors import InputError, TVideoError
from tvideo.frames.base import ArrayFrames, Frames, Tile
from tvideo.frames.blocks import as_block
from tvideo.frames.derived import leaves
from tvideo.frames.yuv import SIDE, YuvFormat
from tvideo.options import Chunks
from tvideo.runtime.cluster import complaint_of_workers
from tvideo.runtime.memory import WORKER_FILL, Budget
from tvideo.runtime.plan import Plan, Traffic, plan
from tvideo.runtime.progress import progress_bar, say
from tvideo.runtime.segments import SegmentMaker
from tvideo.runtime.sink import SEGMENT_FRAMES, SegmentWriter, Sink
from tvideo.runtime.stream import SpanWork, run_steps, stream
from tvideo.runtime.tasks import Check, active_client, constant, sent

# The copies of a block that is sent to a worker: ours, the message's and the scheduler's.
_CLUSTER_COPIES = 4
_RETURNED_COPIES = 2  # the copies of a block that comes back
_RETURNED_BYTES = 32e6  # the most that a task of several blocks returns
_ENOUGH_SEGMENTS = 4  # with fewer, idle workers cost more than encoding here does
# The segments per thread that a short video is cut into, and that are queued, so that no thread
# waits for another.
_SEGMENTS_PER_THREAD = 3
_FEWEST_PLANNED = 24  # blocks are sized as if each thread had at least this many frames
_WORKER_KILL_FILL = 0.95  # a Dask worker is killed at this fraction of its limit


@dataclass(frozen=True)
class Transfer:
    """Frames on their way to a sink.

    Attributes
    ----------
    frames, made
        The video in pixels, and as it is made: the same, or packed YUV.
    budget
        The budget that is left after the sink and all decoders.
    traffic
        The bytes that wait in this process, counting one copy of each block.
    source_checks
        What a worker must pass to read the sources.
    check
        Called before work is committed; may raise to stop it.
    """

    frames: Frames
    made: Frames
    sink: Sink
    budget: Budget
    traffic: Traffic
    decoder_bytes: int
    source_checks: Sequence[Check]
    label: str
    quiet: bool
    check: Callable[[], None]

    def run(self, chunks: Chunks | None) -> None:
        """Write the frames that the sink lacks, by the best available route."""
        notes: list[str] = []
        route, planned = self._choose(chunks, notes)
        for earlier in self.sink.earlier_blocks():
            with suppress(InputError):  # they no longer fit in memory
                route, planned = self._choose(earlier, their_notes := list[str]())
                notes = their_notes
                break
        self.sink.start(planned.chunks)
        for note in notes:
            say(note, quiet=self.quiet)
        if self.made is not self.frames:
            count, rows, columns = planned.chunks
            chunks = count, math.ceil(rows / SIDE), math.ceil(columns / SIDE)
            planned = replace(planned, chunks=chunks)
        route.run(planned)
        for span in self.sink.repairs():
            lost = f"The saved frames {span.start}:{span.stop} are missing or damaged"
            say(f"{lost}; making them again.", quiet=self.quiet)
            route.run(planned)

    def _choose(self, chunks: Chunks | None, notes: list[str]) -> tuple["_Route", Plan]:
        """Return the best route and its plan, adding to `notes` why workers cannot run a codec."""
        wanted = {"encodes": bool(self.sink.segments), "decodes": bool(self.decoder_bytes)}
        for work in (work for work in wanted if wanted[work] and active_client()):
            shared = _OnWorkers(self, encodes=work == "encodes", on_disk=False)
            if not (obstacle := shared.obstacle()):
                for route in (shared, replace(shared, on_disk=True)):
                    with suppress(InputError):
                        return route, route.plan(chunks)
                obstacle = "There is too little memory for a codec on each worker."
            is_told = any(isinstance(leaf, DecodedHere) for leaf in leaves(self.frames))
            if work == "encodes" or not is_told:
                notes.append(f"{obstacle} So this process {work} the video.")
        try:
            return _Streamed(self), _Streamed(self).plan(chunks)
        except InputError:
            if any(wanted.values()) and not active_client():
                with suppress(InputError):
                    return _OnDisk(self), _OnDisk(self).plan(chunks)
            raise

    def plan(self, budget: Budget, traffic: Traffic, chunks: Chunks | None) -> Plan:
        return plan(self.frames.shape, self.frames.cost, budget, traffic, chunks)

    def progress(self) -> Any:
        count = self.frames.shape[0]
        return progress_bar(self.label, count, quiet=self.quiet, done=self.sink.done)

    def lacking_segments(self) -> list[slice]:
        done, stop = self.sink.done, self.sink.stop or self.frames.shape[0]
        return [span for span in self.sink.segments if done < span.stop <= stop]

    def check_encoder_fits(self, room: float) -> None:
        """Raise unless `room` holds an encoder that reads from a file, with two frames."""
        if self.sink.encoder_bytes + 2 * self.gathered_frame_bytes > room:
            raise InputError("The encoder alone needs more memory than there is.")

    @property
    def gathered_frame_bytes(self) -> float:
        return self.traffic.outgoing * math.prod(self.frames.shape[2:])


@dataclass(frozen=True)
class _Route(ABC):
    transfer: Transfer

    @abstractmethod
    def plan(self, chunks: Chunks | None) -> Plan:
        """Return the plan in pixels, or raise `InputError` if memory is too short."""

    @abstractmethod
    def run(self, planned: Plan) -> None: ...


class _Streamed(_Route):
    """The route on which this process runs the codecs, and threads or workers make the blocks."""

    def plan(self, chunks: Chunks | None) -> Plan:
        traffic = self.transfer.traffic
        if active_client():
            incoming, outgoing = traffic.incoming, traffic.outgoing
            traffic = Traffic(_CLUSTER_COPIES * incoming, _RETURNED_COPIES * outgoing)
        return self.transfer.plan(self.transfer.budget, traffic, chunks)

    def run(self, planned: Plan) -> None:
        job = self.transfer
        stream(job.made, job.sink, planned, job.label, quiet=job.quiet, check=job.check)


class _OnDisk(_Route):
    """The route for little memory: frames wait in files, and decoder and encoder take turns."""

    def plan(self, chunks: Chunks | None) -> Plan:
        job = self.transfer
        budget = job.budget
        if job.sink.segments:
            budget = budget.less(-job.sink.memory)
            job.check_encoder_fits(budget.limit - budget.reserved + job.decoder_bytes)
        budget = budget.less(int(job.gathered_frame_bytes))
        return job.plan(budget, Traffic(0, job.traffic.outgoing), chunks)

    def run(self, planned: Plan) -> None:
        job, sink = self.transfer, self.transfer.sink
        maker = SegmentMaker(job.made, sink.stager, planned.chunks, True, planned.threads)
        count, scratch = job.frames.shape[0], sink.local_folder or Path(tempfile.gettempdir())

        def reached(done: int) -> None:
            job.check()
            bar.update(done - bar.n)

        def commit(span: slice, staged: Sequence[Any]) -> None:
            reached(span.stop)
            sink.commit(span, maker.tiles, staged)

        with job.progress() as bar:
            for span in job.lacking_segments():
                if writer := sink.segment_writer(span):
                    maker.write(span, scratch, writer, reached)
                reached(span.stop)
                sink.commit_segment(span)
            for span in sink.lacking(count, planned.chunks[0], count):
                maker.make(span, scratch, commit)


@dataclass(frozen=True)
class _OnWorkers(_Route):
    """The route with one task per segment, which its worker decodes, so no input is sent.

    With `encodes`, workers write the sink's own segments. If not, they return what is staged.
    """

    encodes: bool
    on_disk: bool

    def obstacle(self) -> str | None:
        """Return a sentence on why this route cannot be used, or None if it can."""
        job = self.transfer
        if _packed(job.made) is None:
            return "The frames come from this process or from the cluster's memory."
        if self.encodes and len(job.sink.segments) < min(job.budget.threads, _ENOUGH_SEGMENTS):
            return "The video has too few segments to keep the workers busy."
        return complaint_of_workers(*self._checks())

    def plan(self, chunks: Chunks | None) -> Plan:
        job, budget = self.transfer, self.transfer.budget
        (count, *frame), task_bytes = job.frames.shape, budget.resources.task_bytes
        codecs, traffic = job.decoder_bytes + self.encodes * job.sink.encoder_bytes, job.traffic
        if self.on_disk:
            codecs, traffic = job.decoder_bytes, Traffic(0, traffic.outgoing)
            if self.encodes:
                job.check_encoder_fits(task_bytes + self._room_beside())
        own = Budget(task_bytes, 1, int(max(codecs - self._room_beside(), 0)))
        if chunks is None:
            share = min(max(count // budget.threads, _FEWEST_PLANNED), count)
            chunks = plan((share, *frame), job.frames.cost, own, traffic).chunks  # type: ignore[arg-type]
        chunks = job.plan(own, traffic, chunks).chunks
        returned = _RETURNED_COPIES * self._length(chunks[0]) * self._returned_frame_bytes
        room = self._room_here() - (not self.encodes) * job.sink.memory
        if returned > max(room, 0):
            raise InputError("This process cannot hold what a task returns.")
        return Plan(chunks, budget.threads, int(room // returned) if returned else count)

    def run(self, planned: Plan) -> None:
        job, sink, step = self.transfer, self.transfer.sink, planned.chunks[0]
        maker = SegmentMaker(job.made, sink.stager, planned.chunks, self.on_disk)
        packed = sent(constant(_packed((maker, self._checks())), "job"))

        def tasks(span: slice) -> list[Delayed]:
            writer = sink.segment_writer(span) if self.encodes else None
            if self.encodes and writer is None:
                return []
            task = delayed(partial(_make_on_worker, span, writer), name="segment")
            return [task(packed, dask_key_name=f"segment-{uuid.uuid4().hex}")]

        def commit(span: slice, values: Sequence[Any]) -> None:
            if self.encodes:
                sink.commit_segment(span)
                return
            for part, staged in values[0]:
                sink.commit(part, maker.tiles, staged)

        spans: Iterable[slice] = job.lacking_segments()
        if not self.encodes:
            spans = sink.lacking(job.frames.shape[0], step, self._length(step))
        steps = (SpanWork(span, partial(tasks, span), partial(commit, span)) for span in spans)
        with job.progress() as bar:
            run_steps(steps, planned, _SEGMENTS_PER_THREAD, bar, job.check)

    def _checks(self) -> list[Check]:
        job = self.transfer
        return [*job.source_checks, *(job.sink.segment_checks() if self.encodes else ())]

    @property
    def _returned_frame_bytes(self) -> float:
        return 0 if self.encodes else self.transfer.gathered_frame_bytes

    def _length(self, step: int) -> int:
        """Return the frames in a segment of whole blocks: many, since each begins with a seek."""
        job = self.transfer
        share = job.frames.shape[0] / (_SEGMENTS_PER_THREAD * job.budget.threads)
        most = min(SEGMENT_FRAMES, share, _RETURNED_BYTES / max(self._returned_frame_bytes, 1))
        return max(int(most // step), 1) * step

    def _room_here(self) -> int:
        """Return the bytes that this process has free while it runs no codec."""
        job, budget = self.transfer, self.transfer.budget
        reserved = budget.reserved - job.decoder_bytes - job.sink.memory
        return budget.limit - reserved - budget.local_workers * (budget.worker_limit or 0)

    def _room_beside(self) -> float:
        """Return the bytes that a task's ffmpeg may use and the task may not."""
        budget = self.transfer.budget
        room = (
            (_WORKER_KILL_FILL - WORKER_FILL) * (budget.worker_limit or 0) / budget.worker_threads
        )
        if budget.local_workers and (self.encodes or not self.transfer.sink.gathers):
            room += max(self._room_here(), 0) / budget.threads
        return room


def _make_on_worker(span: slice, writer: SegmentWriter | None, packed: bytes) -> list[Any]:
    from distributed import get_worker

    maker, checks = pickle.loads(packed)
    for check in checks:  # This worker may have joined since the checks were first run.
        if complaint := check():
            raise TVideoError(complaint)
    scratch, staged = Path(get_worker().local_directory), []
    if writer:
        maker.write(span, scratch, writer)
    else:
        maker.make(span, scratch, lambda *run: staged.append(run))
    return staged


def _packed(work: object) -> bytes | None:
    """Pickle `work`, or return None if that would include pixels or a cluster's futures."""
    from distributed import Future

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> None:
            if isinstance(part, ArrayFrames | DecodedHere | Future):
                raise pickle.PicklingError

    file = io.BytesIO()
    try:
        Packer(file).dump(work)
    except pickle.PicklingError:
        return None
    return file.getvalue()


@dataclass(eq=False)
class DecodedHere(Frames):
    """A video file that workers cannot decode: this process does, and sends them the pixels."""

    source: Frames

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.source.shape, self.source.dtype

    def key_frames(self, span: slice) -> np.ndarray:
        return self.source.key_frames(span)

    def blocks(self, span: slice, tiles: Sequence[Tile]) -> list[Delayed]:
        return _decoded_now(self.source.blocks(span, tiles))

    def stills(self, numbers: Sequence[int], tile: Tile) -> list[Delayed]:
        return _decoded_now(self.source.stills(numbers, tile))

    def in_order(self, spool: Path | None = None) -> Any:
        return self.source.in_order(spool)

    @property
    def coded_as(self) -> YuvFormat | None:
        return self.source.coded_as

    def as_yuv(self, yuv: YuvFormat) -> Frames | None:
        packed = self.source.as_yuv(yuv)
        return packed and DecodedHere(packed)


def _decoded_now(blocks: list[Delayed]) -> list[Delayed]:
    return [as_block(block) for block in dask.compute(*blocks, scheduler="synchronous")]

"""Choosing block sizes, and how many blocks are under way, from a memory budget."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

from tvideo.errors import TooLittleMemoryError, TVideoWarning
from tvideo.frames.base import Shape
from tvideo.frames.cost import BlockCost, with_halo
from tvideo.options import Chunks
from tvideo.runtime.memory import Budget, Resources, readable

_BLOCK_PIXELS = 2**23  # small frames are grouped until a task's overhead no longer counts
_USUAL_FRAMES, _MOST_FRAMES = 48, 256
_SPANS_PER_THREAD = 2  # so that a short video's reading, work and writing still overlap
_ALLOCATOR_SLACK = 1.1  # freed memory is not all given back
_SPEED_WITHOUT_OVERLAP = 0.85  # the assumed speed if no spare run overlaps I/O with the work
_MOST_SPANS = 10_000
_SMALLEST_TILE = 128
# A pass without a sink does less work on each value and keeps more, so it has its own block sizes.
_PASS_VALUES, _SMALLEST_PASS_TILE = 2**22, 16
# blocks this small take less time to compute than to schedule
_TINY_BLOCK_PIXELS, _MANY_BLOCKS = 2**14, 200


@dataclass(frozen=True)
class Traffic:
    """The bytes per pixel of a frame that wait in this process, before and after the work."""

    incoming: float = 0
    outgoing: float = 0


@dataclass(frozen=True)
class Plan:
    """The block size, the blocks computed at once, and the most runs of frames under way."""

    chunks: Chunks
    threads: int
    spans: int


def plan(
    shape: Shape, cost: BlockCost, budget: Budget, traffic: Traffic, chunks: Chunks | None = None
) -> Plan:
    """Return the fastest plan that fits, with the given chunks if there are any."""
    lengths = (shape[0], shape[2], shape[3])
    runs = _run_lengths(lengths, cost, budget.threads)
    sizes = [_clipped(chunks, lengths)] if chunks else _sizes(lengths, runs, cost.halo)
    plans = [
        Plan(size, threads, math.ceil(threads / _tile_count(lengths, size)) + spare)
        for size in sizes
        for threads in budget.thread_choices
        for spare in (1, 0)
    ]

    def needs(plan: Plan) -> tuple[float, float]:
        count, frames = lengths[0], plan.chunks[0]
        spans = min(plan.spans, math.ceil(count / frames))
        read = min(frames + 2 * cost.halo[0], count)
        # The reader holds one extra run, because the end of one run is the halo of the next.
        buffered = (spans + (frames < count)) * read * traffic.incoming
        buffered += spans * frames * traffic.outgoing
        return _ALLOCATOR_SLACK * cost.peak_bytes(plan.chunks), buffered * lengths[1] * lengths[2]

    def speed(plan: Plan) -> float:
        tiles = _tile_count(lengths, plan.chunks)
        blocks = tiles * lengths[0] / plan.chunks[0]
        rounds = math.ceil(blocks / plan.threads)
        # With a halo in time, blocks are long, so threads that idle in the last round matter.
        busy = blocks / rounds if cost.halo[0] else min(plan.threads, blocks)
        overlap = 1 if plan.spans * tiles > plan.threads else _SPEED_WITHOUT_OVERLAP
        return busy * overlap * _efficiency(lengths, plan.chunks, cost.halo)

    fitting = [p for p in plans if budget.holds(p.threads, *needs(p))]
    if fitting:
        best = max(fitting, key=speed)  # ties go to the first, which has the largest blocks
        # A cluster may grow, and then as many runs may be under way as this process can hold.
        while budget.worker_limit and best.spans < _MOST_SPANS:
            more = replace(best, spans=math.ceil(1.1 * best.spans))
            if not budget.holds(more.threads, *needs(more)):
                break
            best = more
        return best
    least = min(plans, key=lambda p: budget.needed(p.threads, *needs(p)))
    remedy = budget.remedy(least.threads, *needs(least))
    other = f", or use chunks smaller than {','.join(map(str, chunks))}" if chunks else ""
    if traffic.incoming and not chunks:
        other = ", or convert the source to a .zarr store, which can be read in tiles"
    raise TooLittleMemoryError(
        f"{readable(budget.tightest)} of memory is too little for frames of "
        f"{shape[3]} x {shape[2]}; {remedy}{other}."
    )


def block_size(shape: Shape, halo: Chunks, bytes_per_value: int, resources: Resources) -> Chunks:
    """Return the best block size that fits a task in a pass with no sink, or else the smallest."""
    lengths, channels = (shape[0], shape[2], shape[3]), shape[1]
    longest = max(_PASS_VALUES // math.prod(shape[1:]), 2 * halo[0], 1)
    longest = min(longest, math.ceil(shape[0] / resources.threads))
    runs = {math.ceil(longest / 2**halvings) for halvings in range(longest.bit_length() + 1)}
    sizes = list(_sizes(lengths, runs, halo, _SMALLEST_PASS_TILE))
    room = resources.task_bytes / (channels * bytes_per_value)
    fitting = (size for size in sizes if math.prod(with_halo(size, halo)) <= room)
    return max(fitting, key=lambda size: _efficiency(lengths, size, halo), default=sizes[-1])


def warn_of_tiny_blocks(shape: Shape, chunks: Chunks) -> None:
    lengths = (shape[0], shape[2], shape[3])
    size = _clipped(chunks, lengths)
    count = math.ceil(lengths[0] / size[0]) * _tile_count(lengths, size)
    if math.prod(size) < _TINY_BLOCK_PIXELS and count >= _MANY_BLOCKS:
        warnings.warn(
            f"Chunks of {','.join(map(str, chunks))} cut the video into {count:,} tiny blocks, "
            "which is slow; give larger chunks, or none.",
            TVideoWarning,
            stacklevel=2,
        )


def _clipped(chunks: Chunks, lengths: Chunks) -> Chunks:
    frames, rows, columns = map(min, chunks, lengths)
    return frames, rows, columns


def _tile_count(lengths: Chunks, chunks: Chunks) -> int:
    return math.ceil(lengths[1] / chunks[1]) * math.ceil(lengths[2] / chunks[2])


def _efficiency(lengths: Chunks, chunks: Chunks, halo: Chunks) -> float:
    """Return the fraction of the work that is not spent on halos and on tiling."""
    useful = math.prod(
        size / min(size + by * passes, length)
        for size, by, length, passes in zip(chunks, halo, lengths, (1, 2, 2), strict=True)
    )
    # Tiles are penalised, since they cost reads that the halo does not account for. They are for
    # frames that are too large, not for speed.
    tiles = _tile_count(lengths, chunks)
    return useful / (1 if tiles == 1 else 2 + 0.01 * tiles)


def _run_lengths(lengths: Chunks, cost: BlockCost, threads: int) -> set[int]:
    count, height, width = lengths
    step = cost.frame_step
    longest = min(max(_USUAL_FRAMES, _BLOCK_PIXELS // (height * width)), _MOST_FRAMES)
    longest = min(longest, max(count // (_SPANS_PER_THREAD * threads), 8 * cost.halo[0], 8))
    runs = {max(longest >> halvings, step) // step * step for halvings in range(9)}
    # A short video is divided evenly, so that no thread waits long for the last.
    even = (math.ceil(count / (rounds * threads * step)) * step for rounds in (1, 2, 3))
    return runs | {run for run in even if run <= 1.1 * max(runs)}


def _sizes(
    lengths: Chunks, runs: set[int], halo: Chunks, smallest: int = _SMALLEST_TILE
) -> Iterator[Chunks]:
    """Yield the block sizes worth trying, from whole frames to the smallest tiles."""
    count, height, width = lengths
    down = across = 1
    while True:
        rows, columns = math.ceil(height / down), math.ceil(width / across)
        for frames in sorted(runs, reverse=True):
            yield min(frames, count), rows, columns
        if max(rows, columns) < 2 * max(smallest, *halo[1:]):
            return
        if rows > columns:
            down += 1 + down // 4
        else:
            across += 1 + across // 4

"""A run of blurred frames at any size, with the flow and the blur field that all passes share."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from tvideo.estimation.field.features import SMALLEST_SIDE
from tvideo.estimation.field.reading import BlurField, field_reader
from tvideo.estimation.flow import Intervals, flow_between, resized
from tvideo.methods.learned.schedules import Schedule
from tvideo.methods.learned.yuv_image import YuvImage
from tvideo.networks import Network

_CACHED_FIELDS, _CACHED_FOR_A_PASS = 16, 5  # frames; enough for the neighbours of every pass


class BlurredFrames:
    """Numbered blurred frames. The last few are cached, so ask for them in order.

    Parameters
    ----------
    load
        Gives a frame at its full `shape`, on the pixel scale.
    """

    def __init__(
        self,
        load: Callable[[int], YuvImage],
        shape: tuple[int, ...],
        intervals: Sequence[Intervals],
        schedule: Schedule,
        field_network: Network,
    ) -> None:
        self.shape, self.intervals, self.schedule = shape, intervals, schedule
        # None of these refers to `self`: a cycle would keep the frames until the collector runs.
        latest = lru_cache(1)(load)
        cached = lru_cache(_CACHED_FOR_A_PASS * (len(schedule.passes) + 1) + 4 * schedule.merged)
        shrunk = self.blurred = cached(lambda n, size: latest(n).resized(size))
        first = schedule.passes[0]
        size, flow_size = self.size(schedule.field_shrink), self.size(first.flow_shrink, 1)
        self.flow = flow_between(
            lambda frame: resized(shrunk(frame, size).luma, flow_size), quick=schedule.quick_flow
        )
        given = self.flow, intervals, field_network, schedule.field_rounds
        read = field_reader(lambda frame: shrunk(frame, size).luma, *given)
        self.field: Callable[[int], BlurField] = lru_cache(_CACHED_FIELDS + schedule.merged)(
            lambda frame: read(frame).scaled(shape[1] / size[1])
        )

    def size(self, shrink: float, multiple: int = 2) -> tuple[int, int]:
        """Return the shape of a shrunk frame, with sides that `multiple` divides."""
        sides = (multiple * round(side / shrink / multiple) for side in self.shape)
        rows, columns = (max(side, SMALLEST_SIDE) for side in sides)
        return rows, columns

    def neighbours(self, frame: int, side: int, most: int) -> list[int]:
        """Return the frames of the same shot to one side, nearest first."""
        found: list[int] = []
        while len(found) < most and self.intervals[frame][side > 0] is not None:
            found.append(frame := frame + side)
        return found

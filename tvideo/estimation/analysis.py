"""The description of a video from which its stages are chosen."""

from collections.abc import Iterator
from dataclasses import dataclass

from tvideo.estimation.shots import Shot
from tvideo.estimation.timeline import Timeline


@dataclass(frozen=True)
class Analysis:
    """Plain data about the footage, the same for every method, memory budget and cluster.

    Attributes
    ----------
    shots
        In order, each starting where the last one stops.
    timelines
        For each shot, what was measured in each of its pictures; None if the blur was given.
    """

    shots: tuple[Shot, ...]
    timelines: tuple[Timeline | None, ...]

    def __iter__(self) -> Iterator[tuple[Shot, Timeline | None]]:
        return zip(self.shots, self.timelines, strict=True)

    @property
    def span(self) -> slice:
        """The frames of the source that were analysed."""
        return slice(self.shots[0].start, self.shots[-1].stop)

    def over(self, span: slice) -> "Analysis":
        """Return the analysis of the shots that have a frame in `span`."""
        kept = [pair for pair in self if pair[0].start < span.stop and span.start < pair[0].stop]
        return Analysis(*zip(*kept, strict=True))

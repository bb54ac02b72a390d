"""What was found in each shot, and one answer for the whole video."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvideo.estimation.blind import BlurEstimate
from tvideo.estimation.blind.candidate import Candidate
from tvideo.estimation.timeline import Timeline

NOTHING = BlurEstimate("none", "none", 0.0, None, 1.0)
_SHORTEST_SHOT = 6  # frames; a flash or a flurry of cuts goes with the shot before it


@dataclass(frozen=True)
class Shot:
    """What blurs the frames from `start` up to `stop`.

    Attributes
    ----------
    blur
        The `--blur` value of a kernel that all its frames share, or "none".
    shutter, smear
        Of motion blur along the optical flow: the usual shutter angle in degrees, and the usual
        length in pixels. None and 0 if there is none.
    defocus
        Where the focus changes, the radius of a further disk for each frame; otherwise empty.
    """

    start: int
    stop: int
    blur: str
    shutter: float | None = None
    smear: float = 0.0
    defocus: tuple[float, ...] = ()

    @property
    def is_sharp(self) -> bool:
        return self.blur == "none" and not self.shutter and not self.defocus

    def __str__(self) -> str:
        found = [self.blur] * (self.blur != "none")
        if self.defocus:
            found.append(f"focus that changes, up to disk:{max(self.defocus):.2g}")
        if self.shutter:
            found.append(
                f"motion, about {self.smear:.0f} pixels at a shutter of {self.shutter:.0f} degrees"
            )
        return f"frames {self.start}:{self.stop}: {'; '.join(found) or 'nothing to undo'}"


def shot_spans(cuts: np.ndarray) -> list[slice]:
    """Return the spans between cuts, none very short unless the video is."""
    edges = np.append(np.flatnonzero(cuts), len(cuts))
    starts = [0]
    for start, stop in zip(edges[1:-1].tolist(), edges[2:].tolist(), strict=True):
        if min(stop - start, start - starts[-1]) >= _SHORTEST_SHOT:
            starts.append(start)
    return [slice(*ends) for ends in zip(starts, [*starts[1:], len(cuts)], strict=True)]


def shot_of(span: slice, blur: str, timeline: Timeline | None, per_frame: int) -> Shot:
    """Summarise a span of frames, each of which has `per_frame` entries in the timeline."""
    shot = Shot(span.start, span.stop, blur)
    if timeline is None:
        return shot
    own = slice(per_frame * span.start, per_frame * span.stop)
    if (is_smeared := timeline.shutter[own] > 0).any():
        shutter, smear = (
            np.median(each[own][is_smeared]) for each in (timeline.shutter, timeline.smear)
        )
        shot = replace(shot, shutter=float(round(360 * shutter)), smear=round(float(smear), 1))
    if timeline.defocus[own].any():
        shot = replace(shot, defocus=tuple(timeline.defocus[own][::per_frame].round(2).tolist()))
    return shot


def beside_motion(lens: BlurEstimate, smear: float) -> BlurEstimate:
    """Return what is left of a kernel that was found in frames with a smear of this length.

    A smear passes for a kernel of its own, or, as its direction changes, for a soft lens.
    """
    is_round = lens.kind in ("disk", "gaussian")
    return (
        lens
        if is_round and Candidate(lens.kind, lens.size).width > max(0.3 * smear, 1.2)
        else NOTHING
    )


def overall(
    shots: Sequence[Shot], lenses: Sequence[BlurEstimate], timeline: Timeline | None
) -> BlurEstimate:
    """Return one estimate whose `blur` undoes what was found in all the shots.

    That is a kernel, "motion", or "auto" where no one blur does. Its kind and size are those of
    the longest blurred shot.
    """
    shot, lens = max(
        zip(shots, lenses, strict=True),
        key=lambda pair: (not pair[0].is_sharp, pair[0].stop - pair[0].start),
    )
    is_steady = len({each.blur for each in shots}) == 1 and not any(each.defocus for each in shots)
    if is_steady and not any(each.shutter for each in shots):
        return lens
    name = "motion" if is_steady and shot.blur == "none" else "auto"
    if shot.blur != "none":
        return replace(lens, blur=name)
    if shot.defocus:
        return BlurEstimate(name, "disk", max(shot.defocus), None, 1.0)
    assert timeline is not None
    direction = complex(timeline.direction @ timeline.shutter)
    return BlurEstimate(
        name, "motion", shot.smear, round(math.degrees(np.angle(direction)) / 2 % 180, 1), 1.0
    )

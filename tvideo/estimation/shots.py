"""What was found in each shot, and one answer for the whole video."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tvideo.estimation.blind import BlurEstimate
from tvideo.estimation.blind.candidate import Candidate
from tvideo.estimation.interlacing import ScanType
from tvideo.estimation.timeline import MOSTLY, Timeline
from tvideo.frames.base import Tile
from tvideo.spelling import flag, spelled

NOTHING = BlurEstimate("none", "none", 0.0, None, 1.0)
_SURE = 0.75  # below this confidence, "no blur" comes with a note
_SHORTEST_SHOT = 6  # frames; a flash or a flurry of cuts goes with the shot before it
# A round kernel beside a smear is the lens's if it is this wide, and the field shows this share.
_LEAST_LENS_WIDTH, _LEAST_LENS_SHARE = 1.2, 0.3


@dataclass(frozen=True)
class Shot:
    """What is wrong with the frames from `start` up to `stop`, counted from the source's first.

    Attributes
    ----------
    blur
        The `--blur` value of a kernel that all its frames share, or "none".
    shutter, smear, angle
        Of motion blur: the usual shutter angle in degrees, length in pixels and direction in
        degrees. None, 0 and None if there is none.
    confidence
        From 0 to 1, how sure it is that there is motion blur, or else that there is none.
    blended
        Whether a change of frame rate has mixed its frames, so that motion blur is only lessened.
    defocus
        Where the focus changes, the radius of a further disk for each frame; otherwise empty.
    start_time, stop_time
        In seconds, as a player shows them.
    picture
        Top, bottom, left and right of the part of the frame that is not black bars.
    scan
        Whether its frames are progressive, interlaced or telecined.
    noise, codec_noise
        Standard deviations on the pixel scale: all noise, and the part that compression added.
    estimate
        The one kernel that best explains its sharpest frames, any smear included; None if the
        blur was given.
    skip
        Whether a plan asks for the shot to be left as it is.
    stages, left
        In a report: the stages that the shot got, and why any of its blur was left.
    """

    start: int
    stop: int
    blur: str
    shutter: float | None = None
    smear: float = 0.0
    angle: float | None = None
    defocus: tuple[float, ...] = ()
    start_time: float = 0.0
    stop_time: float = 0.0
    picture: tuple[int, int, int, int] = (0, 0, 0, 0)
    scan: ScanType = field(default_factory=ScanType)
    noise: float = 0.0
    codec_noise: float = 0.0
    estimate: BlurEstimate | None = field(default=None, repr=False)
    confidence: float = 1.0
    blended: bool = False
    skip: bool = False
    stages: tuple[str, ...] = field(default=(), compare=False)
    left: tuple[str, ...] = field(default=(), compare=False)

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def length(self) -> int:
        return self.stop - self.start

    @property
    def area(self) -> Tile:
        return slice(*self.picture[:2]), slice(*self.picture[2:])

    @property
    def pictures(self) -> np.ndarray:
        """For each frame, the entry of the shot's `Timeline` that its first field belongs to."""
        return self.scan.pictures(self.length)[:, 0]

    @property
    def trust(self) -> float:
        """The share of its kernel's correction that is applied: all, unless that is unsure."""
        return self.estimate.trust if self.estimate and self.estimate.blur == self.blur else 1.0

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
        if self.shutter and self.blended:
            found.append("blended frames")
        times = f"{_timecode(self.start_time)} to {_timecode(self.stop_time)}"
        scan = f"; {self.scan}" * bool(self.scan.field_order)
        blur = "; ".join(found) or "nothing to undo"
        return f"frames {self.start}:{self.stop}: {blur} ({times}{scan}{'; skipped' * self.skip})"


def _timecode(seconds: float) -> str:
    minutes, milliseconds = divmod(round(1000 * max(seconds, 0)), 60_000)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:" * bool(hours) + f"{minutes:02}:{milliseconds / 1000:06.3f}"


def shot_spans(cuts: np.ndarray) -> list[slice]:
    """Return the spans between cuts, none very short unless the video is."""
    edges = np.append(np.flatnonzero(cuts), len(cuts))
    starts = [0]
    for start, stop in zip(edges[1:-1].tolist(), edges[2:].tolist(), strict=True):
        if min(stop - start, start - starts[-1]) >= _SHORTEST_SHOT:
            starts.append(start)
    return [slice(*ends) for ends in zip(starts, [*starts[1:], len(cuts)], strict=True)]


def summarised(shot: Shot, timeline: Timeline) -> Shot:
    """Return a shot with the motion blur and the changing focus that its timeline shows."""
    confidence = round(1 - float(timeline.unsure_share.mean()), 2)
    shot = replace(shot, shutter=None, smear=0.0, angle=None, defocus=(), confidence=confidence)
    shot = replace(shot, blended=bool(timeline.blends.any()))
    if (is_smeared := timeline.shutter > 0).any():
        across, diagonal = timeline.shutter @ timeline.direction
        shot = replace(
            shot,
            shutter=float(round(360 * np.median(timeline.shutter[is_smeared]))) or 1.0,
            smear=round(float(np.median(timeline.smear[is_smeared])), 1),
            angle=round(math.degrees(math.atan2(diagonal, across)) / 2 % 180, 1),
            confidence=round(float(timeline.trust[is_smeared].mean()), 2),
        )
    if timeline.defocus.any():
        shot = replace(shot, defocus=tuple(timeline.defocus[shot.pictures].round(2).tolist()))
    return shot


def is_beside_motion(lens: BlurEstimate, timeline: Timeline, entries: np.ndarray) -> bool:
    """Return whether a kernel, found in some pictures of a shot, is more than their smear.

    A smear passes for a kernel of its own, or, as its direction changes, for a soft lens. So the
    kernel must be round, and where the whole picture is smeared the blur field must confirm it.
    """
    if not timeline.shutter.any():
        return True
    width = Candidate(lens.kind, lens.size).width
    share, softness = (
        np.median(each[entries]) for each in (timeline.smeared_share, timeline.softness)
    )
    is_confirmed = share < MOSTLY or softness > _LEAST_LENS_SHARE * width
    return lens.kind in ("disk", "gaussian") and width > _LEAST_LENS_WIDTH and bool(is_confirmed)


def main_shot(shots: Sequence[Shot]) -> Shot:
    """Return the shot that stands for the video: the longest with a kernel, if any has one."""
    return max(shots, key=lambda shot: (shot.blur != "none", shot.length))


def overall(shots: Sequence[Shot]) -> BlurEstimate:
    """Return one estimate whose `blur` undoes what was found in all the shots.

    That is a kernel, "motion", or "auto" where no one blur does. Its kind and size are those of
    the longest blurred shot.
    """
    shot = max(shots, key=lambda each: (not each.is_sharp, each.length))
    lens = replace(NOTHING, blur=shot.blur)
    if shot.estimate and shot.estimate.blur == shot.blur:
        lens = shot.estimate
    is_steady = len({each.blur for each in shots}) == 1 and not any(each.defocus for each in shots)
    if is_steady and not any(each.shutter for each in shots):
        return _with_doubts(lens, shots) if lens.blur == "none" else lens
    name = "motion" if is_steady and shot.blur == "none" else "auto"
    if shot.blur != "none":
        return replace(lens, blur=name)
    if shot.defocus:
        return BlurEstimate(name, "disk", max(shot.defocus), None, 1.0)
    return BlurEstimate(name, "motion", shot.smear, shot.angle, shot.confidence)


def _with_doubts(sharp: BlurEstimate, shots: Sequence[Shot]) -> BlurEstimate:
    """Return the verdict "no blur" with what could not be judged, and what to try."""
    sure = float(np.average([s.confidence for s in shots], weights=[s.length for s in shots]))
    notes = sharp.notes
    if sure < _SURE:
        note = (
            f"In {1 - sure:.0%} of the picture, a smear could neither be found nor ruled out. If "
            f"things blur when they move, give {flag('shutter', 180)}."
        )
        notes += (spelled(note),)
    return replace(sharp, confidence=round(min(sharp.confidence, sure), 2), notes=notes)

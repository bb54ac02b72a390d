"""Choosing which stages each shot gets, and saying why any blur is left. No pixel is read here."""

from dataclasses import dataclass, replace

from tvideo.blur.model import Blur
from tvideo.estimation.analysis import Analysis
from tvideo.estimation.shots import Shot, main_shot
from tvideo.estimation.timeline import Timeline
from tvideo.frames.base import Tile, common_part
from tvideo.methods import METHODS
from tvideo.options import Options
from tvideo.pipeline.footage import Search
from tvideo.pipeline.scanning import joined
from tvideo.spelling import flag

REFOCUS, MOTION = "refocus", "motion"

_SKIPPED = "The plan skips this shot."
_MOTION_LEFT = (
    "The motion blur is left, as taking it out needs a learned prior; "
    f"{flag('blur', 'motion')} takes it out."
)
_MOTION_LEFT_FOR_MEMORY = "The motion blur is left, as there is too little memory to take it out."
_BLENDED = (
    "The motion blur is left where a change of frame rate has mixed the frames; restore the "
    f"original if you have it, or give {flag('shutter', 180)} to correct it all the same."
)
_ONLY_BARS = "The region lies in the black bars."
_ONLY_MOTION = "The changing focus is left, as only motion blur was asked for."
_ONE_KERNEL = "The changing focus is left, as this solve takes one kernel for the whole video."
_MIXED_SCANS = "The motion blur is left, as one solve for the whole video mixes scan types."


@dataclass(frozen=True)
class Part:
    """Frames that go through one chain of stages: one shot, or all shots for a single solve.

    Attributes
    ----------
    shot
        The frames, their picture area and their kernel. Its `stages` are those to run, in order:
        the method by its name, `REFOCUS` and `MOTION`.
    shots
        The shots within it, as the report gives them. One without `stages` is left unchanged.
    """

    shot: Shot
    timeline: Timeline | None
    shots: tuple[Shot, ...]


def undoes_motion(options: Options, blur: Blur | Search) -> bool:
    """Return whether motion blur is to be taken out, where there is any."""
    assert options.method
    is_asked = blur == "motion" or options.shutter is not None
    return is_asked or METHODS[options.method].is_learned


def choose(
    analysis: Analysis,
    options: Options,
    blur: Blur | Search,
    area: Tile,
    *,
    is_short_of_memory: bool = False,
) -> list[Part]:
    """Return the parts of a video, for the method of `options` and its working `area`."""
    assert options.method
    # One solve for the whole video, or a mix of frames, cannot change its kernel on the way.
    is_one_solve = not METHODS[options.method].is_windowed or bool(options.frame_mix)
    focus_left = _ONLY_MOTION if blur == "motion" else _ONE_KERNEL if is_one_solve else None
    motion_left = None
    if not undoes_motion(options, blur):
        motion_left = _MOTION_LEFT_FOR_MEMORY if is_short_of_memory else _MOTION_LEFT
    elif is_one_solve and len({str(shot.scan) for shot in analysis.shots}) > 1:
        motion_left = _MIXED_SCANS

    shots = [_treated(shot, options, blur, focus_left, motion_left) for shot in analysis.shots]
    shots = [_within(shot, area, options) for shot in shots]
    if not is_one_solve or len(shots) == 1:
        return [
            Part(shot, own, (shot,)) for shot, own in zip(shots, analysis.timelines, strict=True)
        ]

    # Every shot that is solved for gets the kernel of the longest of them.
    solved = [shot for shot in shots if options.method in shot.stages]
    main = main_shot(solved) if solved else replace(shots[0], blur="none")
    shots = [replace(shot, blur=main.blur) if shot in solved else shot for shot in shots]
    stages = [options.method] * bool(solved) + [MOTION] * any(MOTION in s.stages for s in shots)
    timeline = Timeline.joined(analysis.timelines) if MOTION in stages else None
    whole = replace(joined(shots), blur=main.blur, estimate=main.estimate, stages=tuple(stages))
    return [Part(whole, timeline, tuple(shots))]


def _within(shot: Shot, area: Tile, options: Options) -> Shot:
    """Return a shot whose picture is the part of `area` to restore."""
    # A boundary other than the open one applies at the frame's edge, so bars are then not cropped.
    picture = common_part(shot.area, area) if options.chosen_boundary == "open" else area
    if picture is None:
        return replace(shot, stages=(), left=(_ONLY_BARS,))
    y, x = picture
    return replace(shot, picture=(y.start, y.stop, x.start, x.stop))


def _treated(
    shot: Shot,
    options: Options,
    blur: Blur | Search,
    focus_left: str | None,
    motion_left: str | None,
) -> Shot:
    """Return a shot with its `stages`, and with the reasons for what is `left`."""
    assert options.method
    if shot.skip:
        return replace(shot, left=(_SKIPPED,))
    if not METHODS[options.method].needs_kernel:
        return replace(shot, stages=(options.method,))
    if shot.shutter and motion_left and shot.blur == "none" and shot.estimate:
        # The estimated kernel at least undoes the steady part of the smear.
        shot = replace(shot, blur=shot.estimate.blur)
    has_mix = options.channel_mix is not None or len(options.frame_mix or ()) > 1
    has_kernel = not blur.is_identity if isinstance(blur, Blur) else shot.blur != "none" or has_mix
    stages: list[str] = [options.method] if has_kernel else []
    left = []
    for found, stage, reason in (
        (shot.defocus, REFOCUS, focus_left),
        (shot.shutter, MOTION, _BLENDED if shot.blended and not shot.confidence else motion_left),
    ):
        if found and reason:
            left.append(reason)
        elif found:
            stages.append(stage)
    if MOTION in stages and shot.blended and shot.confidence < 1:
        left.append(_BLENDED)
    return replace(shot, stages=tuple(stages), left=tuple(left))

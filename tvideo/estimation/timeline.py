"""From the scan of a video to its cuts, repeated frames, shutter and focus."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise, starmap

import numpy as np
from scipy import ndimage

from tvideo.estimation.blending import blended_frames
from tvideo.estimation.focus import defocus_over_time
from tvideo.estimation.scan import CUT_MISMATCH, REPEAT_CHANGE
from tvideo.estimation.shutter import motion_over_time

MOSTLY = 0.3  # with this `smeared_share`, the camera moves, and not just a thing before it

# The thresholds here were set by eye on handheld and edited clips, and not fitted.
# A cut's mismatch is this far above that of the frames around it, given so many frames to tell.
_CUT_MARGIN, _FEWEST_COMPARED = 0.25, 6
_LEAP = 1.6  # times the usual motion; after a repeat, so long a step means that a frame was lost
_REPEAT_STEP = 0.1  # a repeat moves less than this share of the fastest step nearby
_MOST_COPIES = 4  # of a picture among moving ones, where the copies may differ by a codec's error
# A freeze changes by less than this on the pixel scale. A longer one is a still, with no smear.
_FROZEN_CHANGE, _LONGEST_FREEZE = 3 / 255, 12
_DECIMALS = 4  # that a timeline keeps, so that it is short as text
# Outside these times between frames, in frame periods, the motion says nothing of the exposure.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.2, 4.5
_STEEPEST_FADE = 0.25  # past this, a frame is too unlike its neighbours to gain from them
_SHORTEST_RUN = 3  # frames
_LEAST_OF_SEEN = 0.75
_LEAST_SOFTNESS = 0.25  # of a disk's radius, which the field must confirm beside motion blur
_UNSEEN_SHUTTER = 0.4  # allowed for when detail is lost in fast motion, though no smear shows


@dataclass(frozen=True)
class Timeline:
    """What the scan found, with an entry for each picture of a shot in every array.

    Attributes
    ----------
    cuts
        Whether the frame has nothing in common with the last: a new shot, a flash or a steep fade.
    repeats
        Whether it is the last frame over again.
    blends
        Whether a change of frame rate has mixed the frames here with their neighbours.
    intervals
        Frame periods since the last picture that is not the same; NaN if that is unknown.
    shutter
        The exposure, in frame periods; 0 where no motion blur is to be taken out.
    is_given
        Whether the user gave the shutter. The smear then follows the flow alone.
    trust
        How sure the motion blur is, from 0 to 1. The correction is scaled by it.
    speed
        The motion of the faster parts, in pixels a frame period.
    seen_smear, direction, smeared_share
        The longer smears that the blur field shows in the frames nearby: their length in pixels,
        a vector at twice their angle, and the share of the picture that is smeared.
    unsure_share
        The share of the picture in which the field could neither find a smear nor rule one out.
    overlay_share
        The share of the picture that holds sharp graphics, such as titles.
    softness
        The standard deviation, in pixels, of the lens blur that the field shows.
    defocus
        The radius of the disk that blurs the frame more than the sharpest one near it.
    """

    cuts: np.ndarray
    repeats: np.ndarray
    blends: np.ndarray
    intervals: np.ndarray
    shutter: np.ndarray
    is_given: np.ndarray
    trust: np.ndarray
    speed: np.ndarray
    seen_smear: np.ndarray
    direction: np.ndarray
    smeared_share: np.ndarray
    unsure_share: np.ndarray
    overlay_share: np.ndarray
    softness: np.ndarray
    defocus: np.ndarray

    @property
    def smear(self) -> np.ndarray:
        """The length of the motion blur, in pixels."""
        # The flow tells how the smear varies from frame to frame, unless it misses the smear.
        least = _LEAST_OF_SEEN * self.seen_smear * (self.shutter > 0) * ~self.is_given
        return np.maximum(self.shutter * self.speed, least)

    @property
    def unsharpness(self) -> np.ndarray:
        """The radius of a disk that blurs about as much as the smear and the defocus do."""
        return self.smear / 3 + self.defocus

    def with_shutter(self, shutter: float) -> "Timeline":
        """Return the timeline with an exposure that the user gave, in frame periods."""
        ones = np.ones(len(self.shutter))
        return replace(self, shutter=shutter * ones, trust=ones, is_given=ones > 0)

    @classmethod
    def joined(cls, parts: Sequence["Timeline | None"]) -> "Timeline":
        """Return the timeline of shots that follow each other."""
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def cuts_in(records: np.ndarray) -> np.ndarray:
    """Return which frames have nothing in common with the one before, from `scan.RECORD`s."""
    mismatch = records["mismatch"].astype(float)
    # Noise or wild motion spoils every match, where a cut spoils one, and a flash two.
    usual = ndimage.percentile_filter(mismatch, 60, 9, mode="mirror")
    cuts = (mismatch > CUT_MISMATCH) & (
        (mismatch > usual + _CUT_MARGIN) | (len(records) < _FEWEST_COMPARED)
    )
    cuts[0] = True
    return cuts


def timeline_of(records: np.ndarray, times: np.ndarray, shutter: float | None) -> Timeline:
    """Interpret `scan.RECORD`s. A `shutter`, in frame periods, takes the place of the estimate."""
    count = len(records)
    change, step = (records[name].astype(float) for name in ("change", "step"))
    cuts = cuts_in(records)
    repeats, is_still = _repeats(change, step, cuts), np.zeros(count, bool)
    for freeze in _freezes(change, cuts):
        if freeze.stop - freeze.start < _LONGEST_FREEZE:
            repeats[freeze] = True
        else:
            is_still[freeze.start - 1 : freeze.stop] = True

    intervals = np.diff(times, prepend=times[0])
    resumed = np.flatnonzero(repeats[:-1] & ~repeats[1:]) + 1
    for frame in resumed:  # a repeat may stand in for a lost frame, and then the next one leaps
        near = slice(max(frame - 5, 0), frame + 4)
        others = step[near][~repeats[near] & ~cuts[near]]
        if len(others) > 2 and step[frame] > _LEAP * np.median(others):
            intervals[frame] *= round(step[frame] / max(np.median(others), 0.1))
    intervals[~((intervals > _SHORTEST_INTERVAL) & (intervals < _LONGEST_INTERVAL))] = np.nan

    read = np.flatnonzero(records["has_field"])
    summaries = records["field"][read]
    motion = motion_over_time(records)
    blends = blended_frames(records["samples"], ~repeats & ~is_still)
    # A double image is no smear, and even a part of the correction would move its edges.
    shutters, trust = motion.shutter, motion.trust * ~blends
    if shutter:
        shutters, trust = np.full(count, shutter), np.ones(count)
    unsure, overlay, softness = (
        np.interp(np.arange(count), read, summaries[name]) if len(read) else np.zeros(count)
        for name in ("unsure", "overlay", "defocus")
    )

    defocus = np.zeros(count)
    steps = np.maximum(step * ~cuts, np.append((step * ~cuts)[1:], 0))
    smear = steps * np.maximum(shutters, _UNSEEN_SHUTTER)
    for own in starmap(slice, pairwise([*np.flatnonzero(cuts), count])):
        part = records[own]
        defocus[own] = defocus_over_time(part["detail"], part["mismatch"], part["fade"], smear[own])
    # A smear that changes takes detail just as a focus that changes does.
    is_smeared = motion.smeared_share > MOSTLY
    defocus[is_smeared & (softness < _LEAST_SOFTNESS * defocus)] = 0
    cuts |= records["fade"] > _STEEPEST_FADE
    # A flash, or the bottom of a fade, has too few neighbours to be helped.
    is_alone = np.bincount(runs := np.cumsum(cuts))[runs] < min(_SHORTEST_RUN, max(count, 2))
    shutters[is_still | is_alone] = 0
    numbers = {
        "intervals": intervals,
        "shutter": shutters,
        "trust": trust,
        "speed": records["speed"],
        "seen_smear": motion.seen_smear,
        "direction": motion.direction,
        "smeared_share": motion.smeared_share,
        "unsure_share": unsure,
        "overlay_share": overlay,
        "softness": softness,
        "defocus": defocus,
    }
    rounded = {name: each.astype(float).round(_DECIMALS) for name, each in numbers.items()}
    return Timeline(cuts, repeats, blends, is_given=np.full(count, bool(shutter)), **rounded)


def _freezes(change: np.ndarray, cuts: np.ndarray) -> list[slice]:
    """Return the runs of frames that do not change at all, next to one that plainly does."""
    runs, _ = ndimage.label((change < _FROZEN_CHANGE) & ~cuts)
    moving = change * ~cuts
    return [
        run
        for (run,) in ndimage.find_objects(runs)
        if change[run].max() < REPEAT_CHANGE * moving[run.start - 1 : run.stop + 1].max()
    ]


def _repeats(change: np.ndarray, step: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Return which frames barely differ from the last, in short runs between plain movements."""
    moving = change * ~cuts
    window = 2 * _MOST_COPIES - 1
    is_same = change < REPEAT_CHANGE * ndimage.maximum_filter1d(moving, window)
    is_same &= ~cuts & (step < _REPEAT_STEP * ndimage.maximum_filter1d(step * ~cuts, window))
    runs, _ = ndimage.label(is_same)
    return is_same & (np.bincount(runs)[runs] < _MOST_COPIES)

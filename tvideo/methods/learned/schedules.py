"""The passes that take out motion blur, for each effort, size of frame and length of smear."""

import math
from typing import NamedTuple

from tvideo.methods.learned.fusion import PassSettings, Schedule

_CHEAP_PIXELS = 2**17  # frames of up to this size are shrunk only for a long smear
_LONGEST_SMEAR = 18  # pixels of a pass; a longer smear leaves no detail that shrinking would lose
_LONGER_SMEAR, _TINY_PIXELS = 8, 2**15
_FINER = 1.5  # the last pass has this many times the resolution of the others
_SHORTEST_SMEAR = 3  # pixels of a pass; a shorter smear needs a finer one


class _Limits(NamedTuple):
    most_pixels: int  # in a pass
    shortest_smear: float


_LIMITS = {
    "fast": _Limits(2**18, 0),
    "normal": _Limits(2**20, _SHORTEST_SMEAR),
    "best": _Limits(2**21, _SHORTEST_SMEAR),
}


def schedule_for(effort: str, pixels: int, smear: float) -> Schedule:
    """Return the passes for frames of this many pixels, whose longer smears have this length."""
    most_pixels, shortest = _LIMITS[effort]
    # The passes never have fewer pixels for a larger frame with the same smear.
    shrink = min(max(math.sqrt(pixels / _CHEAP_PIXELS), 1), 2)
    if shortest:
        shrink = max(min(shrink, smear / shortest), 1)
    finest = math.sqrt(pixels / most_pixels)
    shrink = max(shrink, math.ceil(smear / _LONGEST_SMEAR), math.ceil(finest))
    shrink = 2 if 1.9 < shrink < 2 else shrink  # halving is quicker and more exact
    # Even in a small frame, a longer smear is read and first undone better at half the size.
    first = max(shrink, 2) if smear > _LONGER_SMEAR and pixels > _TINY_PIXELS else shrink
    if effort == "fast":
        return Schedule([PassSettings(first, 2 * first, 3)], first, field_rounds=1, quick_flow=True)
    flow, finest = 2 * shrink, max(finest, 1)
    if effort == "best":
        fine = PassSettings(max(shrink / 2, finest), flow, 4)
        return Schedule(
            [PassSettings(first, 2 * first), PassSettings(shrink, flow), fine, fine], first
        )
    passes = [PassSettings(first, 2 * first, 5, 1), PassSettings(first, 2 * first, 4)]
    last = max(shrink / _FINER, finest)
    # Frames that are not shrunk have no finer scale, and a third pass would be expensive.
    return Schedule([*passes[: 1 + (first > 1)], PassSettings(last, flow, 3)], first)

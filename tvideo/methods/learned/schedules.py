"""The passes that take out motion blur, for each effort, size of frame and length of smear."""

import math
from collections.abc import Sequence
from typing import NamedTuple

RADIUS = 2  # the most neighbours to each side that the network takes

# These were chosen on handheld clips of 360 to 720 rows. Smears are in the pixels of a pass.
# As far as their smear allows, frames are shrunk to the first size by up to half, and to the second
# by any factor.
_SMALL_PIXELS, _CHEAP_PIXELS = 480 * 270, 640 * 360
_LONGEST_SMEAR = 18  # a longer smear leaves no detail that shrinking would lose
_AMPLE_SMEAR = 6  # a frame is more than halved only if that leaves a smear of this length
_SHORTEST_SMEAR = 3  # a shorter smear needs a finer pass
_LONGER_SMEAR, _TINY_PIXELS = 8, 2**15  # above both, the first pass has at most half the size
_FINER, _STILL_FINER = 5 / 4, 4 / 3  # a later pass's resolution over the first's: normal, and best
_NEARLY_WHOLE = 0.03  # a factor this close to a whole one becomes that, which is more exact
_MOST_PIXELS = {"fast": 2**18, "normal": 2**20, "best": 2**21}  # in any pass


class PassSettings(NamedTuple):
    """How one pass works.

    Attributes
    ----------
    shrink, flow_shrink
        The factors by which it shrinks the frames for the network and for the optical flow.
    steps
        The number of Golub-Kahan steps.
    radius
        The number of neighbours to each side.
    """

    shrink: float
    flow_shrink: float
    steps: int
    radius: int = RADIUS


class Schedule(NamedTuple):
    """A sequence of passes, and how the blur field is read before them.

    Attributes
    ----------
    merged
        The number of restored frames to each side with which each is merged at the end.
    is_turned
        Whether the passes see the frames upside down, and so make errors of their own.
    """

    passes: Sequence[PassSettings]
    field_shrink: float
    field_rounds: int = 2
    quick_flow: bool = False
    merged: int = 0
    is_turned: bool = False

    @property
    def radius(self) -> int:
        """The number of frames to each side on which a frame's result depends."""
        return sum(each.radius for each in self.passes) + self.merged + 1


def schedules_for(effort: str, pixels: int, smear: float) -> list[Schedule]:
    """Return the schedules whose results are averaged, for frames of this many pixels.

    `smear` is the length of the frames' longer smears.
    """
    finest = max(math.sqrt(pixels / _MOST_PIXELS[effort]), 1)
    halving = 2 if effort == "fast" else min(smear / _SHORTEST_SMEAR, 2)
    # The passes never have fewer pixels for a larger frame with the same smear.
    shrink = max(
        min(math.sqrt(pixels / _SMALL_PIXELS), halving),
        min(math.sqrt(pixels / _CHEAP_PIXELS), smear / _AMPLE_SMEAR),
        smear / _LONGEST_SMEAR,
        finest,
    )
    if abs(shrink - round(shrink)) < _NEARLY_WHOLE * shrink:
        shrink = round(shrink)
    # Even in a small frame, a longer smear is read and first undone better at half the size.
    first = max(shrink, 2) if smear > _LONGER_SMEAR and pixels > _TINY_PIXELS else shrink
    rough = PassSettings(first, 2 * first, 3 if effort == "fast" else 2)
    if effort == "fast":
        return [Schedule([rough], first, field_rounds=1, quick_flow=True)]

    def passes(flow_shrink: float, *finer: float) -> list[PassSettings]:
        shrinks = (max(shrink / each, finest) for each in finer)
        return [rough, *(PassSettings(s, flow_shrink * max(s, shrink), 2) for s in shrinks)]

    if effort == "normal":
        return [Schedule(passes(2, _FINER), first, field_rounds=1, quick_flow=True, merged=2)]
    # Still more passes would only amplify their own errors, where a mean of two runs lowers them.
    return [
        Schedule(passes(1.5, _STILL_FINER, 2), first, merged=3),
        Schedule(passes(2, 1, _STILL_FINER), first, merged=4, is_turned=True),
    ]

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
_FINER = 4 / 3  # the last pass has this many times the resolution of the others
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
    is_turned
        Whether the passes see the frames upside down, and so make errors of their own.
    """

    passes: Sequence[PassSettings]
    field_shrink: float
    field_rounds: int = 2
    quick_flow: bool = False
    is_turned: bool = False

    @property
    def radius(self) -> int:
        """The number of frames to each side on which a frame's result depends."""
        return sum(each.radius for each in self.passes) + 1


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

    def refining(flow_shrink: float, *finer: float) -> list[PassSettings]:
        # Frames that are not shrunk have no finer scale, and more passes would be expensive.
        shrinks = [first] * (first > 1) + [max(shrink / each, finest) for each in finer]
        return [PassSettings(each, flow_shrink * max(each, shrink), 2) for each in shrinks]

    if effort == "normal":
        return [Schedule([rough, *refining(2, _FINER)], first, field_rounds=1, quick_flow=True)]
    # Still more passes would only amplify their own errors, where a mean of two runs lowers them.
    return [
        Schedule([rough, *refining(2, _FINER, 2)], first),
        Schedule([rough, *refining(1.5, _FINER, 2)], first, is_turned=True),
    ]

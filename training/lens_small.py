"""The recipe of `lens` at half the cost, for video that is too large to start from `tv`."""

from dataclasses import replace
from functools import partial

from training import lens
from training.unet import ColourFusion
from tvideo.methods.learned.finishing import COARSE_PLANES, FINE_PLANES

RECIPE = replace(
    lens.RECIPE,
    model=lambda: ColourFusion(FINE_PLANES, COARSE_PLANES, widths=(24, 32, 64), depths=(2, 2, 2)),
    examples=partial(lens.examples, linear_share=1, stills=0),
    rounds=6,
    rate=0.4,
    start_share=0.0,
)

"""One pass of motion deblurring over a run of frames.

Each pass starts from the last one's pictures. It takes the optical flow between them, deconvolves
every frame along its own smear with a few Golub-Kahan steps, and lets the network fuse the result
with up to four neighbours warped onto it. Sharper pictures give a truer flow, so the passes build
on each other.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import cv2
import numpy as np

from tvideo.blur.smear import Smear, SmearOperator
from tvideo.estimation.flow import (
    FlowBetween,
    destinations,
    flow_between,
    halved,
    resized,
    resized_flow,
    sampled,
    smear_of,
    stays_inside,
    warped,
)
from tvideo.krylov import golub_kahan
from tvideo.methods.learned.blurred_frames import BlurredFrames
from tvideo.methods.learned.schedules import RADIUS, PassSettings
from tvideo.methods.learned.smears import SmearMap, combined, length_of
from tvideo.methods.learned.yuv_image import YuvImage, YuvImages, doubled
from tvideo.networks import Network

FINE_PLANES = 15
# The second input has the conditioning planes, and then the colour planes of Cb and of Cr.
CONDITIONING_PLANES, COLOUR_PLANES = 18, 9
COARSE_PLANES = CONDITIONING_PLANES + 2 * COLOUR_PLANES
GAIN = 12  # brings differences between pictures near 1 for the network

_WEIGHTS = (0.1, 0.01)  # of the Tikhonov penalty: a cautious and a bold correction
# Between these changes of log contrast, a neighbour's contrast comes to be matched. A change of
# view or of blur makes less than the first.
_CONTRAST_CHANGES = 0.04, 0.1
_NEGLIGIBLE = 1e-6  # a misfit of this norm is rounding, and dividing by it could overflow
_LIGHT_WINDOW = 47  # pixels; a difference between frames that is wider than this is one of light
_SMEAR_UNIT = 8  # pixels, which bring a smear's length near 1 for the network


class Planes(NamedTuple):
    """The network's two inputs for one frame.

    Attributes
    ----------
    fine, coarse
        Pictures at the pass's size, and conditioning and colour planes at half that size.
    """

    fine: list[np.ndarray]
    coarse: list[np.ndarray]


class Pass:
    """One pass over a run. It caches a few frames, so ask for them in order.

    Parameters
    ----------
    shutters, follows_flow
        For each frame: the exposure in frame periods, and whether the smear is that times the
        flow, whatever the pictures show.
    earlier
        Gives the last pass's correction to a frame. It is None in the first pass.

    Attributes
    ----------
    blurred, initial
        Give a frame at this pass's size: as it came, and as the last pass left it.
    smear, operator
        Give a frame's smear in this pass's pixels, and the blur that it makes.
    """

    def __init__(
        self,
        run: BlurredFrames,
        settings: PassSettings,
        shutters: np.ndarray,
        follows_flow: np.ndarray,
        earlier: YuvImages | None,
        network: Network,
    ) -> None:
        self._run, self._settings, self._network = run, settings, network
        self._is_first = not earlier
        shape = self.shape = run.size(settings.shrink)
        self._half = shape[0] // 2, shape[1] // 2
        # None of these refers to `self`: a cycle would keep the frames until the collector runs.
        cached = lru_cache(2 * RADIUS + 2)
        initial = blurred = self.blurred = lambda frame: run.blurred(frame, shape)
        flow_shape, self._flow = run.size(settings.flow_shrink, 1), run.flow
        if earlier:
            initial = cached(lambda frame: blurred(frame) + earlier(frame).resized(shape))
            self._flow = flow_between(
                lambda frame: resized(initial(frame).luma, flow_shape), cached=4 * RADIUS
            )
        self.initial: YuvImages = initial
        given = run, self._flow, shape[1] / flow_shape[1], flow_shape, shutters, follows_flow
        # The guard asks again for the smears of the first pass and the last, some frames later.
        lag = run.schedule.merged + (0 if earlier else len(run.schedule.passes) * RADIUS)
        smear = self.smear = lru_cache(2 * lag + 1)(partial(_smear, *given))
        # Operators are large, so they are kept for it only where there is no other pass.
        kept = 2 * lag + 1 if len(run.schedule.passes) == 1 else 0
        operator = self.operator = lru_cache(kept)(lambda frame: smear(frame).operator(shape))
        self._deconvolved = (lru_cache(1) if earlier else cached)(
            lambda frame: deconvolved(
                operator(frame), blurred(frame).luma, initial(frame).luma, settings.steps
            )
        )

    def correction(self, frame: int, planes: Planes | None = None) -> YuvImage:
        """Return the restored frame less the blurred one, at this pass's size."""
        output = self._network(*planes or self.planes(frame))
        change = YuvImage(output[0], 2 * cv2.merge(list(output[1:, ::2, ::2])))
        return change if self._is_first else change + (self.initial(frame) - self.blurred(frame))

    def planes(self, frame: int) -> Planes:
        """Return the network's input."""
        before, after = (
            self._run.neighbours(frame, side, self._settings.radius) for side in (-1, 1)
        )
        for other in sorted([*before, frame, *after]):  # in order, since the caches are small
            self.initial(other), self._run.field(other)
            if self._is_first:
                self._deconvolved(other)
        initial, blurred, smear = self.initial(frame), self.blurred(frame), self.smear(frame)
        path, level = smear.on_grid(self._half), cv2.blur(initial.luma, (9, 9))
        fine = [initial.luma - level, blurred.luma - initial.luma, *self._deconvolved(frame)]
        chord = doubled(path.chord, cv2.INTER_NEAREST)
        for step in (chord / 2, chord):
            ends = warped(initial.luma, step), warped(initial.luma, -step)
            fine.append((ends[0] + ends[1]) / 2 - initial.luma)
        colour = [
            initial.chroma - cv2.blur(initial.chroma, (5, 5)),
            blurred.chroma - initial.chroma,
        ]
        colour_blur = SmearOperator(Smear(path.chord / 2, path.bend / 2), channels=(2,))
        steps = max(self._settings.steps // 2, 1)
        colour += deconvolved(colour_blur, blurred.chroma, initial.chroma, steps)[:2]
        conditioning = [
            halved(level) - 0.5,
            halved(np.abs(fine[4])) * 32,
            np.full(self._half, float(self._is_first), np.float32),
            *_orientation(smear.doubled),
            _size(length_of(smear.bend) / 2),
        ]
        for neighbours in (before, after):
            self._add_neighbours(frame, neighbours, fine, colour, conditioning)
        conditioning += [smear.agreement, _size(4 * smear.error), smear.overlay]
        coarse = [cv2.resize(each, self._half[::-1]) for each in conditioning]
        pairs = map(cv2.split, [*(GAIN * each for each in colour), _slopes(initial)])
        blue, red = zip(*pairs, strict=True)
        return Planes(fine, [*coarse, *blue, *red])

    def _add_neighbours(
        self,
        frame: int,
        neighbours: list[int],
        fine: list[np.ndarray],
        colour: list[np.ndarray],
        conditioning: list[np.ndarray],
    ) -> None:
        """Add each neighbour's warped pictures, where it is in view, and how far it is smeared."""
        own, flow = self.initial(frame), None
        for start, other in zip([frame, *neighbours], neighbours, strict=False):
            step = self._flow(start, other)
            flow = step if flow is None else flow + warped(step, flow)
            places, coarse = (destinations(resized_flow(flow, s)) for s in (self.shape, self._half))
            estimate = self.initial(other).luma
            if self._is_first:
                estimate = estimate + self._deconvolved(other)[0]
            moved = sampled(estimate, places)
            undone = sampled(self.blurred(other).luma - estimate, places)
            gain = _contrast_gain(self.blurred(frame).luma, moved + undone)
            fine += [_in_like_light(gain * moved - own.luma, _LIGHT_WINDOW), gain * undone]
            chroma = gain * sampled(self.initial(other).chroma, coarse)
            colour.append(_in_like_light(chroma - own.chroma, _LIGHT_WINDOW // 2))
            field = self._run.field(other)
            size = _size(field.length * (1 - field.overlay) * (self.shape[1] / self._run.shape[1]))
            conditioning += [
                stays_inside(flow),
                sampled(cv2.resize(size, self._half[::-1]), coarse),
            ]
        missing = RADIUS - len(neighbours)
        fine += [np.zeros(self.shape, np.float32)] * 2 * missing
        colour += [np.zeros_like(own.chroma)] * missing
        conditioning += [np.zeros(self._half, np.float32)] * 2 * missing


def _smear(
    run: BlurredFrames,
    flow: FlowBetween,
    scale: float,
    flow_shape: tuple[int, int],
    shutters: np.ndarray,
    follows_flow: np.ndarray,
    frame: int,
) -> SmearMap:
    """Return a frame's smear, in pixels of which `scale` make one of the flow's."""
    flows = [
        (side * time, flow(frame, frame + side))
        for side, time in zip((-1, 1), run.intervals[frame], strict=True)
        if time is not None and not np.isnan(time)
    ]
    along = smear_of(flows or [(1.0, np.zeros((*flow_shape, 2), np.float32))], shutters[frame])
    field = run.field(frame).scaled(scale * flow_shape[1] / run.shape[1])
    return combined(field, Smear(scale * along.chord, scale * along.bend), follows_flow[frame])


def deconvolved(
    operator: SmearOperator, blurred: np.ndarray, initial: np.ndarray, steps: int
) -> list[np.ndarray]:
    """Return a cautious correction to `initial`, what a bold one adds, and the bold one's residual.

    Both minimise ``|A(initial + d) - blurred|^2 + weight |d|^2`` in one Krylov subspace.
    """
    misfit = blurred - operator.apply(operator.padded(initial))
    process = golub_kahan(operator, misfit, steps) if cv2.norm(misfit) > _NEGLIGIBLE else None
    if not process or not process.right:
        return [np.zeros_like(initial)] * 3
    matrix = process.matrix
    rhs = process.norm * np.eye(len(matrix))[0]
    cautious, bold = (
        np.linalg.solve(matrix.T @ matrix + weight * np.eye(matrix.shape[1]), matrix.T @ rhs)
        for weight in _WEIGHTS
    )
    corrections = np.tensordot(np.array([cautious, bold - cautious], "f4"), process.right, 1)
    residual = np.tensordot((rhs - matrix @ bold).astype("f4"), process.left, 1)
    return [*map(operator.cropped, corrections), residual]


def _contrast_gain(own: np.ndarray, other: np.ndarray) -> float:
    """Return the factor that gives a neighbour a frame's contrast, where the light has changed."""
    ours, theirs = (float(cv2.meanStdDev(each)[1].item()) + 1e-4 for each in (own, other))
    change = math.log(ours / theirs)
    share = np.interp(abs(change), _CONTRAST_CHANGES, (0, 1))
    return math.exp(share * min(max(change, -1), 1))


def _in_like_light(difference: np.ndarray, side: int) -> np.ndarray:
    """Return the difference between two frames without what flicker or a fade adds to it."""
    return difference - cv2.blur(difference, (side, side))


def _slopes(picture: YuvImage) -> np.ndarray:
    """Return how much each chroma channel changes with the luma nearby, by local regression."""
    luma = cv2.merge([picture.half - cv2.blur(picture.half, (7, 7))] * 2)
    chroma = picture.chroma - cv2.blur(picture.chroma, (7, 7))
    covariance, variance = (cv2.blur(luma * each, (3, 3)) for each in (chroma, luma))
    return (covariance / (variance + 2e-4)).clip(-3, 3)


def _size(length: np.ndarray) -> np.ndarray:
    """Return a length in pixels on the logarithmic scale that the network takes."""
    return cv2.log(1 + length * np.float32(2 / _SMEAR_UNIT))


def _orientation(doubled: np.ndarray) -> list[np.ndarray]:
    """Return the `_size` of each smear, and that times the cosine and sine of twice its angle."""
    length = length_of(doubled) + np.float32(1e-6)
    size = _size(length)
    return [size, *(size / length * part for part in cv2.split(doubled))]

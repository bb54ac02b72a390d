"""Motion deblurring of a run of frames, in passes that share one network.

Each pass starts from the last one's pictures. It takes the optical flow between them, deconvolves
every frame along its own smear with a few Golub-Kahan steps, and lets the network fuse the result
with up to four neighbours warped onto it. Sharper pictures give a truer flow, so the passes build
on each other.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from tvideo.blur.smear import Smear, SmearOperator
from tvideo.estimation.field.features import SMALLEST_SIDE
from tvideo.estimation.field.reading import BlurField, field_reader
from tvideo.estimation.flow import (
    Intervals,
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
from tvideo.methods.learned.merging import YuvImage
from tvideo.methods.learned.smears import SmearMap, combined, length_of
from tvideo.networks import Network

RADIUS = 2  # the most neighbours to each side that the network takes
FINE_PLANES = 15
HINT_PLANES, COLOUR_PLANES = 18, 9  # the second input has the first, then the others for U and V
COARSE_PLANES = HINT_PLANES + 2 * COLOUR_PLANES
GAIN = 12  # brings differences between pictures near 1 for the network

_WEIGHTS = (0.1, 0.01)  # of the Tikhonov penalty: a cautious and a bold correction
_COLOUR_STEPS = 3
_CONTRAST_CHANGES = (
    0.04,
    0.1,
)  # as logarithms; a change of view or of blur makes less than the first
_LIGHT_WINDOW = 47  # pixels; a difference between frames that is wider than this is one of light
_SMEAR_UNIT = 8  # pixels, which bring a smear's length near 1 for the network
_REMEMBERED = 16  # frames; enough for the neighbours of every pass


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
    steps: int = 5
    radius: int = RADIUS


class Schedule(NamedTuple):
    """The passes, and how the blur field is read before them."""

    passes: Sequence[PassSettings]
    field_shrink: float
    field_rounds: int = 2
    quick_flow: bool = False

    @property
    def radius(self) -> int:
        """The number of frames to each side on which a frame's result depends."""
        return sum(each.radius for each in self.passes) + 1


class Planes(NamedTuple):
    """The network's two inputs for one frame, and the blur that they assume.

    Attributes
    ----------
    fine, coarse
        Pictures at the pass's size, and colour and conditioning planes at half that size.
    """

    fine: np.ndarray
    coarse: np.ndarray
    operator: SmearOperator


class BlurredFrames:
    """Numbered blurred frames, with the flow and the blur field that all passes share.

    Parameters
    ----------
    load
        Gives a frame at its full `shape`, on the pixel scale.
    """

    def __init__(
        self,
        load: Callable[[int], YuvImage],
        shape: tuple[int, ...],
        intervals: Sequence[Intervals],
        schedule: Schedule,
        field_network: Network,
    ) -> None:
        self.shape, self.intervals, self.schedule = shape, intervals, schedule
        # None of these refers to `self`: a cycle would keep the frames until the collector runs.
        latest = lru_cache(1)(load)
        shrunk = self.blurred = lru_cache(2 * _REMEMBERED)(lambda n, size: latest(n).resized(size))
        first, size = schedule.passes[0], self.size(schedule.field_shrink)
        flow_size = self.size(first.flow_shrink, 1)
        self.flow = flow_between(
            lambda frame: resized(shrunk(frame, size).luma, flow_size), quick=schedule.quick_flow
        )
        given = self.flow, intervals, field_network, schedule.field_rounds
        read = field_reader(lambda frame: shrunk(frame, size).luma, *given)
        self.field: Callable[[int], BlurField] = lru_cache(_REMEMBERED)(
            lambda frame: read(frame).scaled(shape[1] / size[1])
        )

    def size(self, shrink: float, multiple: int = 2) -> tuple[int, int]:
        """Return the shape of a shrunk frame, with sides that `multiple` divides."""
        sides = (multiple * round(side / shrink / multiple) for side in self.shape)
        rows, columns = (max(side, SMALLEST_SIDE) for side in sides)
        return rows, columns


class Pass:
    """One pass over a run. It remembers a few frames, so ask for them in order.

    Parameters
    ----------
    shutters, follows_flow
        For each frame: the exposure in frame periods, and whether the smear is that times the
        flow, whatever the pictures show.
    earlier
        Gives the last pass's correction to a frame. It is None in the first pass.
    """

    def __init__(
        self,
        run: BlurredFrames,
        settings: PassSettings,
        shutters: np.ndarray,
        follows_flow: np.ndarray,
        earlier: Callable[[int], YuvImage] | None,
        network: Network,
    ) -> None:
        self._run, self._settings, self._network = run, settings, network
        self._shutters, self._follows_flow, self._is_first = shutters, follows_flow, not earlier
        shape = self.shape = run.size(settings.shrink)
        self._half = shape[0] // 2, shape[1] // 2
        flow_shape = self._flow_shape = run.size(settings.flow_shrink, 1)
        self.blurred: Callable[[int], YuvImage] = lambda frame: run.blurred(frame, shape)
        self.guess, self._flow = self.blurred, run.flow
        if earlier:
            guess = self.guess = lru_cache(2 * RADIUS + 2)(
                lambda frame: run.blurred(frame, shape) + earlier(frame).resized(shape)
            )
            self._flow = flow_between(lambda frame: resized(guess(frame).luma, flow_shape))

    def correction(self, frame: int, planes: Planes | None = None) -> YuvImage:
        """Return the restored frame less the blurred one, at this pass's size."""
        planes = planes or self.planes(frame)
        output = self._network(planes.fine, planes.coarse)
        change = YuvImage(output[0], 2 * cv2.merge(list(output[1:, ::2, ::2])))
        return change if self._is_first else change + (self.guess(frame) - self.blurred(frame))

    def smear(self, frame: int) -> SmearMap:
        """Return the frame's smear, in this pass's pixels."""
        scale = np.float32(self.shape[1] / self._flow_shape[1])
        flows = [
            (side * time, self._flow(frame, frame + side))
            for side, time in zip((-1, 1), self._run.intervals[frame], strict=True)
            if time is not None and not np.isnan(time)
        ]
        still = [(1.0, np.zeros((*self._flow_shape, 2), np.float32))]
        along = smear_of(flows or still, self._shutters[frame])
        field = self._run.field(frame).scaled(self.shape[1] / self._run.shape[1])
        along = Smear(scale * along.chord, scale * along.bend)
        return combined(field, along, self._follows_flow[frame])

    def planes(self, frame: int) -> Planes:
        """Return the network's input."""
        for other in sorted([frame, *self._neighbours(frame, -1), *self._neighbours(frame, 1)]):
            self.guess(other), self._run.field(other)  # in order, since both remember little
        guess, blurred, smear = self.guess(frame), self.blurred(frame), self.smear(frame)
        path, steps = smear.on_grid(self.shape), self._settings.steps
        level = cv2.blur(guess.luma, (9, 9))
        fine = [guess.luma - level, blurred.luma - guess.luma]
        operator = SmearOperator(path)
        fine += deconvolved(operator, blurred.luma, guess.luma, steps)
        for share in (0.5, 1):
            ends = warped(guess.luma, share * path.chord), warped(guess.luma, -share * path.chord)
            fine.append((ends[0] + ends[1]) / 2 - guess.luma)
        colour = [guess.chroma - cv2.blur(guess.chroma, (5, 5)), blurred.chroma - guess.chroma]
        colour_blur = SmearOperator(smear.on_grid(self._half, 0.5), channels=(2,))
        colour += deconvolved(colour_blur, blurred.chroma, guess.chroma, _COLOUR_STEPS)[:2]
        hints = [
            halved(level) - 0.5,
            halved(np.abs(fine[4])) * 32,
            np.full(self._half, float(self._is_first), np.float32),
            *_orientation(smear.doubled),
            _size(length_of(smear.bend) / 2),
        ]
        for side in (-1, 1):
            self._add_neighbours(frame, side, fine, colour, hints)
        hints += [smear.agreement, _size(4 * smear.error), smear.overlay]
        coarse = np.empty((COARSE_PLANES, *self._half), np.float32)
        for plane, hint in zip(coarse, hints, strict=False):
            cv2.resize(hint, self._half[::-1], plane)
        colours = coarse[HINT_PLANES:].reshape(2, COLOUR_PLANES, *self._half)
        for number, pair in enumerate([*(GAIN * each for each in colour), _slopes(guess)]):
            cv2.split(pair, list(colours[:, number]))
        return Planes(np.stack(fine), coarse, operator)

    def _neighbours(self, frame: int, side: int) -> list[int]:
        """Return the frames of the same shot to one side, nearest first."""
        found: list[int] = []
        while len(found) < self._settings.radius:
            if self._run.intervals[frame][side > 0] is None:
                break
            found.append(frame := frame + side)
        return found

    def _add_neighbours(
        self,
        frame: int,
        side: int,
        fine: list[np.ndarray],
        colour: list[np.ndarray],
        hints: list[np.ndarray],
    ) -> None:
        """Add each neighbour's warped pictures, where it is in view, and how far it is smeared."""
        neighbours, own = self._neighbours(frame, side), self.guess(frame)
        flow = None
        for start, other in zip([frame, *neighbours], neighbours, strict=False):
            step = self._flow(start, other)
            flow = step if flow is None else flow + warped(step, flow)
            places, coarse = (destinations(resized_flow(flow, s)) for s in (self.shape, self._half))
            moved = sampled(self.guess(other).luma, places)
            data = moved if self._is_first else sampled(self.blurred(other).luma, places)
            gain = _contrast_gain(own.luma, moved)
            fine += [_in_like_light(gain * moved - own.luma, _LIGHT_WINDOW), gain * (data - moved)]
            chroma = gain * sampled(self.guess(other).chroma, coarse)
            colour.append(_in_like_light(chroma - own.chroma, _LIGHT_WINDOW // 2))
            field = self._run.field(other)
            size = _size(field.length * (1 - field.overlay) * (self.shape[1] / self._run.shape[1]))
            hints += [stays_inside(flow), sampled(cv2.resize(size, self._half[::-1]), coarse)]
        missing = RADIUS - len(neighbours)
        fine += [np.zeros(self.shape, np.float32)] * 2 * missing
        colour += [np.zeros_like(own.chroma)] * missing
        hints += [np.zeros(self._half, np.float32)] * 2 * missing


def deconvolved(
    operator: SmearOperator, blurred: np.ndarray, guess: np.ndarray, steps: int
) -> list[np.ndarray]:
    """Return a cautious correction to `guess`, what a bold one adds, and the bold one's residual.

    Both minimise ``|A(guess + d) - blurred|^2 + weight |d|^2`` in one Krylov subspace.
    """
    process = golub_kahan(operator, blurred - operator.apply(operator.padded(guess)), steps)
    if not process.right:
        return [np.zeros_like(guess)] * 3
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

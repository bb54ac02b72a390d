"""The statistics from which the field network reads the blur, for each cell of 8 x 8 pixels.

Blur removes fine detail in some directions more than in others, so most of the statistics are
energies of second derivatives, by direction and scale. A network learns from these several times
as fast as from pixels. Arrays here are (y, x, plane) on the grid of cells.
"""

from functools import cached_property

import cv2
import numpy as np

from tvideo.blur.smear import chord_of, doubled_angle
from tvideo.estimation.flow import destinations, resized_flow, sampled, stays_inside

CELL = 8  # pixels
SMALLEST_SIDE = 16  # pixels, of a frame whose blur field can be read
PLANES, CANDIDATES = 121, 6

_LEVELS = 5  # of the pyramid
_COMPARED_LEVELS = 4  # those whose energies are also compared with the neighbours'
_ECHO_LEVELS = 1, 2
_ECHO_LAGS = np.linspace(0.2, 1.55, 10).tolist()  # as multiples of the proposed smear
_FLOOR = (0.05 / 255) ** 2  # keeps the logarithm of a flat cell's energy finite
_POOL = np.array([0.25, 0.5, 0.25], np.float32)


def _harmonics(count: int) -> np.ndarray:
    """Return the matrix from a cell's five moments to its energy in `count` directions."""
    angles = np.pi * np.arange(count) / count
    waves = [wave(n * angles) for n in (2, 4) for wave in (np.cos, np.sin)]
    return np.array([np.ones(count), *waves], np.float32)


_FOUR_DIRECTIONS, _MANY_DIRECTIONS = _harmonics(4), _harmonics(16)


class FrameStatistics:
    """The statistics of one frame, which it and its two neighbours all use.

    Parameters
    ----------
    luma
        The frame's brightness, as float32 on the pixel scale.
    """

    def __init__(self, luma: np.ndarray) -> None:
        self.frame_shape = luma.shape
        more = [-side % CELL for side in luma.shape]
        borders = [n for extra in more for n in (extra // 2, extra - extra // 2)]
        self.pyramid = [cv2.copyMakeBorder(luma, *borders, cv2.BORDER_REFLECT_101)]  # type: ignore[call-overload]
        self.shape = self.pyramid[0].shape[0] // CELL, self.pyramid[0].shape[1] // CELL
        while len(self.pyramid) < _LEVELS:
            self.pyramid.append(cv2.pyrDown(self.pyramid[-1]))
        self.moments = [self._moments(level) for level in self.pyramid]
        self.energies = [_log(each @ _FOUR_DIRECTIONS) for each in self.moments]
        # Energies are given relative to this one, so that contrast hardly changes them.
        self.contrast = _log(self.moments[2][..., :1])

    def cell_means(self, plane: np.ndarray) -> np.ndarray:
        return cv2.resize(plane, self.shape[::-1], interpolation=cv2.INTER_AREA)

    def pooled(self, plane: np.ndarray) -> np.ndarray:
        """Return the weighted mean of a plane over each cell and the eight around it."""
        return cv2.sepFilter2D(self.cell_means(plane), -1, _POOL, _POOL)

    @cached_property
    def outlines(self) -> np.ndarray:
        """The band of middle frequencies, at a quarter of the frame's size."""
        return self.pyramid[2] - cv2.blur(self.pyramid[2], (5, 5))

    @cached_property
    def planes(self) -> np.ndarray:
        """The planes that need no other frame."""
        planes = [self.contrast + 4]
        for moments, energies in zip(self.moments, self.energies, strict=True):
            weakest = (moments @ _MANY_DIRECTIONS).min(axis=2, keepdims=True)
            orientation = moments[..., 1:3] / (moments[..., :1] + _FLOOR)
            planes += [energies - self.contrast, _log(weakest) - self.contrast, orientation]
        # These are of the cell alone, and so place the edges of titles and of clipped lamps.
        luma, cell = self.pyramid[0], np.ones((CELL, CELL), np.uint8)
        middles = np.s_[CELL // 2 :: CELL, CELL // 2 :: CELL]
        highest, lowest = cv2.dilate(luma, cell)[middles], cv2.erode(luma, cell)[middles]
        finest = np.abs(cv2.Laplacian(luma, -1))
        spread = _log(np.square(highest - lowest))
        measures = (
            cv2.dilate(finest, cell)[middles] ** 2,
            self.cell_means(finest * finest),
            self.cell_means(np.sqrt(finest)) ** 4,
        )
        local = [2 * highest - 1, 2 * lowest - 1, spread + 2, *(_log(m) - spread for m in measures)]
        return np.dstack([*planes, *local])

    def _moments(self, level: np.ndarray) -> np.ndarray:
        """Return the Fourier coefficients, over direction, of the squared second derivative."""
        xx, yy, xy = (cv2.Sobel(level, -1, x, 2 - x, scale=0.25) for x in (2, 0, 1))
        a, b, c, d, e, f = (
            self.pooled(p * q)
            for p, q in ((xx, xx), (yy, yy), (xy, xy), (xx, yy), (xx, xy), (yy, xy))
        )
        mean = (3 * (a + b) + 2 * d + 4 * c) / 8
        return np.dstack([mean, (a - b) / 2, e + f, (a + b - 2 * d - 4 * c) / 8, (e - f) / 2])


class Neighbour:
    """The frame before or after another, with the flow that leads to it from that other.

    Parameters
    ----------
    flow
        On any grid that covers the frame.
    interval
        Frame periods to this neighbour: negative for the earlier one, and NaN if unknown.
    """

    def __init__(self, statistics: FrameStatistics, flow: np.ndarray, interval: float) -> None:
        self.statistics, self.flow = statistics, flow
        per_period = 0 if np.isnan(interval) else CELL / interval
        self.velocity = resized_flow(flow, statistics.shape) * np.float32(per_period)

    def planes(self, own: FrameStatistics) -> np.ndarray:
        """Return how the neighbour differs from the frame whose statistics are `own`."""
        other, flow = self.statistics, resized_flow(self.flow, own.shape)
        places = destinations(flow)
        changes = [
            2 * (sampled(theirs, places) - ours)
            for ours, theirs in zip(own.energies[:_COMPARED_LEVELS], other.energies, strict=False)
        ]
        moved = sampled(other.outlines, destinations(resized_flow(self.flow, own.outlines.shape)))
        outlines = _log(own.pooled(own.outlines**2))
        mismatches = [
            _log(own.pooled(np.square(each - own.outlines))) - outlines
            for each in (moved, other.outlines)
        ]
        unmoved = _log(own.cell_means(np.square(other.pyramid[1] - own.pyramid[1]))) + 3
        velocity = compressed(doubled_angle(self.velocity))
        return np.dstack([*changes, *mismatches, unmoved, stays_inside(flow), velocity])


_NEIGHBOUR_PLANES = 4 * _COMPARED_LEVELS + 7


class FieldInputs:
    """The inputs of the field network for one frame, whose missing neighbours are None."""

    def __init__(
        self, own: FrameStatistics, before: Neighbour | None, after: Neighbour | None
    ) -> None:
        self._own = own
        absent = np.zeros((*own.shape, _NEIGHBOUR_PLANES), np.float32)
        self._planes = [own.planes, *(n.planes(own) if n else absent for n in (before, after))]
        timed = [n.velocity for n in (before, after) if n and n.velocity.any()]
        timed = timed or [np.zeros((*own.shape, 2), np.float32)]
        self._velocities = [doubled_angle(timed[0]), doubled_angle(timed[-1])]
        self.velocity = doubled_angle((timed[0] + timed[-1]) / 2)

    def arrays(self, smear: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the statistics, and the smears that the network may mix, as (plane, y, x).

        The picture is searched for the echo of `smear`, an earlier answer of the network. Without
        one, it is searched along the flow.
        """
        own, proposal = self._own, self.velocity if smear is None else smear
        is_first = np.full(own.shape, smear is None, np.float32)
        planes = [*self._planes, compressed(proposal), is_first, *_steered(own, proposal)]
        planes += [echo for level in _ECHO_LEVELS for echo in _echoes(own, level, proposal)]
        planes += [_log(own.moments[level][..., 0]) + 4 for level in (0, 1)]
        planes.append(compressed(self.velocity))
        stacks = np.dstack(planes), np.dstack([*self._velocities, proposal])
        statistics, candidates = (np.ascontiguousarray(s.transpose(2, 0, 1)) for s in stacks)
        return statistics, candidates


def compressed(smear: np.ndarray) -> np.ndarray:
    """Return a smear's length on a logarithmic scale, and the smear scaled to that length."""
    length = np.hypot(smear[..., :1], smear[..., 1:]) + 1e-6
    size = np.log1p(length / 4)
    return np.dstack([size, smear * (size / length)])


def _steered(own: FrameStatistics, smear: np.ndarray) -> list[np.ndarray]:
    """Return, for each scale, the energy along a smear over the energy across it."""
    cosine, sine = cv2.split(smear / (np.hypot(smear[..., :1], smear[..., 1:]) + 1e-6))
    ratios = []
    for m in own.moments[:_COMPARED_LEVELS]:
        even = m[..., 0] + m[..., 3] * (cosine**2 - sine**2) + m[..., 4] * (2 * cosine * sine)
        odd = m[..., 1] * cosine + m[..., 2] * sine
        ratios.append(_log(even + odd) - _log(even - odd))
    return ratios


def _echoes(own: FrameStatistics, level: int, smear: np.ndarray) -> list[np.ndarray]:
    """Return the autocorrelation of the second derivative along a smear, at `_ECHO_LAGS`.

    A smear of length L turns an edge into a ramp. Its second derivative is a spike and, L further
    on, the negative of that spike. So the autocorrelation dips at a lag of L.
    """
    picture, chord = own.pyramid[level], chord_of(smear)
    unit = chord / (np.hypot(chord[..., :1], chord[..., 1:]) + 1e-6)
    step, lag = (
        cv2.resize(each, picture.shape[::-1], interpolation=cv2.INTER_NEAREST)
        for each in (1.4 * unit, chord / 2**level)
    )
    ahead, behind = (sampled(picture, destinations(sign * step)) for sign in (1, -1))
    curvature = ahead + behind - 2 * picture
    scale = 2 / (own.pooled(curvature * curvature) + 16 * _FLOOR)
    products = (curvature * sampled(curvature, destinations(k * lag)) for k in _ECHO_LAGS)
    return [(own.pooled(product) * scale).clip(-3, 3) for product in products]


def _log(energy: np.ndarray) -> np.ndarray:
    """Return the logarithm, scaled so that it varies by about 1."""
    return np.float32(0.4) * np.log(np.maximum(energy, 0) + np.float32(_FLOOR))

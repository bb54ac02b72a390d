"""Motion deblurring of a run of frames, coarse to fine.

Each pass starts from the last one's pictures. It takes the optical flow between them, deconvolves
every frame along its own smear with a few Golub-Kahan steps, and lets a network fuse the result
with four neighbours warped onto it. Sharper pictures give a truer flow, so the passes build on
each other. They share one network.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from tvideo.blur.smear import Smear, SmearOperator
from tvideo.estimation.flow import (
    destinations,
    optical_flow,
    resized,
    resized_flow,
    sampled,
    smear_of,
    stays_inside,
    warped,
)
from tvideo.krylov import golub_kahan
from tvideo.methods.learned.network import Network

RADIUS = 2  # neighbours to each side, in each pass
FINE_PLANES, COARSE_PLANES = 15, 15

STEPS = 5  # of Golub-Kahan, for each frame in a pass
_WEIGHTS = (0.1, 0.01)  # of the Tikhonov penalty: a cautious and a bold correction
_SMEAR_UNIT = 8  # pixels, which bring a smear's length near 1 for the network


@dataclass(frozen=True)
class Exposure:
    """When a frame was taken, in frame periods.

    Attributes
    ----------
    duration
        How long the shutter was open.
    before, after
        The time to the previous and to the next frame: None if that is of another shot or does
        not exist, NaN if it shows the same scene at an unknown time.
    """

    duration: float
    before: float | None
    after: float | None


@dataclass(frozen=True)
class Planes:
    """What the network sees of one frame: pictures at the pass's size, and hints at half that."""

    fine: np.ndarray
    coarse: np.ndarray


Frame = Callable[[int], np.ndarray]


class Pass:
    """One pass over numbered frames. It remembers a few, so ask for them in order.

    Parameters
    ----------
    blurred
        Gives a frame's brightness at full size, as float32 on the pixel scale.
    earlier
        Gives the last pass's correction to a frame.
    shape, flow_shape
        The size at which this pass works, and at which it takes the flow.
    network
        From `Planes.fine` and `Planes.coarse` to what is to be added to the guess.
    steps
        Of Golub-Kahan.
    """

    def __init__(
        self,
        blurred: Frame,
        exposures: Sequence[Exposure],
        earlier: Frame | None,
        shape: tuple[int, int],
        flow_shape: tuple[int, int],
        network: Network,
        steps: int = STEPS,
    ) -> None:
        self._exposures, self._network, self._steps = exposures, network, steps
        self._is_first, self.shape = earlier is None, shape
        window = lru_cache(2 * RADIUS + 2)

        # None of these refers to `self`: a cycle would keep the frames until the collector runs.
        shrunk = window(lambda frame: resized(blurred(frame), shape))
        guess = shrunk
        if earlier is not None:
            guess = window(lambda frame: shrunk(frame) + resized(earlier(frame), shape))
        small = window(lambda frame: resized(guess(frame), flow_shape))
        self.blurred, self.guess = shrunk, guess
        self._flow = lru_cache(4 * RADIUS + 4)(lambda a, b: optical_flow(small(a), small(b)))
        self._flow_shape = flow_shape

    def correction(self, frame: int, planes: Planes | None = None) -> np.ndarray:
        """The restored frame less the blurred one, at this pass's size."""
        planes = planes or self.planes(frame)
        return self.guess(frame) - self.blurred(frame) + self._network(planes.fine, planes.coarse)

    def planes(self, frame: int) -> Planes:
        """The network's input."""
        for other in sorted([frame, *self._neighbours(frame, -1), *self._neighbours(frame, 1)]):
            self.guess(other)  # in order, for the sake of the earlier pass's memory
        guess, blurred, smear = self.guess(frame), self.blurred(frame), self.smear(frame)
        half = (self.shape[0] + 1) // 2, (self.shape[1] + 1) // 2
        sharp = _on_grid(smear, self.shape)
        level = cv2.blur(guess, (9, 9))
        fine = [guess - level, blurred - guess, *deconvolved(sharp, blurred, guess, self._steps)]
        for share in (0.5, 1):
            ends = warped(guess, share * sharp.chord), warped(guess, -share * sharp.chord)
            fine.append((ends[0] + ends[1]) / 2 - guess)
        scale = self.shape[1] / self._flow_shape[1] / _SMEAR_UNIT
        hints = [
            np.full(self._flow_shape, float(self._is_first), np.float32),
            *_orientation(scale * smear.chord),
            *_orientation(scale / 2 * smear.bend)[:1],
        ]
        for side in (-1, 1):
            self._add_neighbours(frame, side, scale, fine, hints)
        coarse = [resized(level, half) - 0.5, resized(np.abs(fine[4]), half) * 32]
        coarse += [cv2.resize(hint, half[::-1]) for hint in hints]
        return Planes(np.stack(fine), np.stack(coarse))

    def smear(self, frame: int) -> Smear:
        """On the flow's grid."""
        exposure = self._exposures[frame]
        flows = [
            (side * time, self._flow(frame, frame + side))
            for side, time in ((-1, exposure.before), (1, exposure.after))
            if time is not None and not np.isnan(time)
        ]
        return smear_of(flows or [(1, np.zeros((*self._flow_shape, 2), "f4"))], exposure.duration)

    def _neighbours(self, frame: int, side: int) -> list[int]:
        """Up to `RADIUS` frames of the same shot to one side, nearest first."""
        found: list[int] = []
        while len(found) < RADIUS:
            exposure = self._exposures[frame]
            if (exposure.after if side > 0 else exposure.before) is None:
                break
            found.append(frame := frame + side)
        return found

    def _add_neighbours(
        self, frame: int, side: int, scale: float, fine: list[np.ndarray], hints: list[np.ndarray]
    ) -> None:
        """Each one warped, blurred and restored; where it is in view; and how far it is smeared."""
        neighbours = self._neighbours(frame, side)
        flows = [np.zeros((*self._flow_shape, 2), np.float32)]
        for start, other in zip([frame, *neighbours], neighbours, strict=False):
            flows.append(flows[-1] + warped(self._flow(start, other), flows[-1]))
        for number, other in enumerate(neighbours, 1):
            places = destinations(resized_flow(flows[number], self.shape))
            moved = sampled(self.guess(other), places)
            fine.append(moved - self.guess(frame))
            fine.append(sampled(self.blurred(other), places) - moved)
            last = min(number + 1, len(neighbours))
            velocity = (flows[last] - flows[number - 1]) / (last - number + 1)
            length = _orientation(scale * self._exposures[other].duration * velocity)[0]
            hints += [stays_inside(flows[number]), length]
        missing = 2 * (RADIUS - len(neighbours))
        fine += [np.zeros(self.shape, np.float32)] * missing
        hints += [np.zeros(self._flow_shape, np.float32)] * missing


def deconvolved(
    smear: Smear, blurred: np.ndarray, guess: np.ndarray, steps: int
) -> list[np.ndarray]:
    """A cautious correction to `guess`, what a bold one adds, and what that leaves unexplained.

    Both minimise ``|A(guess + d) - blurred|^2 + weight |d|^2`` in one Krylov subspace.
    """
    operator = SmearOperator(smear)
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


def _on_grid(smear: Smear, shape: tuple[int, int]) -> Smear:
    return Smear(resized_flow(smear.chord, shape), resized_flow(smear.bend, shape))


def _orientation(field: np.ndarray) -> list[np.ndarray]:
    """The compressed length of each vector, and that times the cosine and sine of twice its angle.

    Twice, because a smear looks the same in both directions.
    """
    x, y = field[..., 0], field[..., 1]
    square = x * x + y * y + 1e-12
    size = np.log1p(2 * np.sqrt(square))
    return [size, size * (x * x - y * y) / square, size * 2 * x * y / square]

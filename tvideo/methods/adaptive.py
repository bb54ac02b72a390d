"""The default method: every slice of a window is solved directly, with a weight of its own.

Notes
-----
A slice ``y`` is restored as the minimiser of ``|h * x - y|^2 + w |D x|^2``, one division in the
Fourier domain. A weight that suits a whole slice is too light for its flat parts and too heavy
for its edges, and for a small thing that moves it leaves ghosts. So brightness is solved twice,
boldly and cautiously, and each neighbourhood takes as much of the difference as stands out from
the noise expected in it.
"""

import numpy as np

from tvideo.methods.problem import Problem, Restored
from tvideo.methods.slices.design import Design
from tvideo.methods.slices.graph import restore_by_windows
from tvideo.methods.slices.local import LocalGain
from tvideo.methods.slices.solver import WindowSolver
from tvideo.methods.slices.transform import Transform, as_rows, as_terms, cache_strips
from tvideo.methods.slices.weights import Slices, penalty

_BOLD, _CAUTIOUS = 0.5, 4.0  # times a slice's own weight
_GHOST_LIMIT = 8.0  # no bold weight is heavier than this times that of a lone frame


def restore(problem: Problem) -> Restored:
    return restore_by_windows(problem, _Direct)


class _Direct(WindowSolver):
    steps = 1

    def __init__(self, design: Design, transform: Transform) -> None:
        super().__init__(design, transform)
        channels, length = design.shape[1], design.windows.length
        # The cautious solution of each channel slice, and then the bold one of the first.
        self._sums = transform.empty(channels + 1, length)
        self._noise = np.zeros(length)
        self._planes = np.empty(
            (channels + 1, transform.size[0], transform.padded[1]), design.dtype
        )
        self._terms = as_terms(transform.response, transform.penalty)
        self._gain = LocalGain(design.rule.cutoff)

    @staticmethod
    def planes_held(channels: int, length: int) -> float:
        return (channels + 1) * (length + 1) + 4

    def add(self, spectra: np.ndarray, slices: Slices, synthesis: np.ndarray) -> None:
        own = slices.weights[0]
        bold = np.minimum(_BOLD * own, _GHOST_LIMIT * slices.lone_weights[0])
        solutions = [[(0, _CAUTIOUS * own), (-1, bold)]]
        solutions += [[(c, weights)] for c, weights in enumerate(slices.weights) if c]
        for ring, basis, wanted in zip(spectra, slices.basis, solutions, strict=True):
            self._divide(ring, basis, synthesis @ basis.T, wanted)

        bands = self.design.rule.bands
        bolder, softer = (
            1 / (bands.response + weights[:, None] * penalty(bands.roughness))
            for weights in (bold, _CAUTIOUS * own)
        )
        power = slices.noise[0] * bands.response * (bolder - softer) ** 2
        self._noise += np.average(power, axis=1, weights=bands.count).mean() * synthesis.sum(axis=1)

    def take(self, slot: int) -> np.ndarray:
        for spectrum, plane in zip(self._sums[:, slot], self._planes, strict=True):
            self.transform.inverse(spectrum, plane)
            spectrum.fill(0)
        self._gain.blend(self._planes[0], self._planes[-1], abs(float(self._noise[slot])))
        self._noise[slot] = 0
        return self._planes[:-1]

    def _divide(
        self,
        ring: np.ndarray,
        basis: np.ndarray,
        synthesis: np.ndarray,
        wanted: list[tuple[int, np.ndarray]],
    ) -> None:
        dtype, length = self.design.dtype, len(ring)
        frames, sums = as_rows(ring), [as_rows(each) for each in self._sums]
        basis, synthesis = basis.astype(dtype), synthesis.astype(dtype)
        factors = [(to, np.stack([np.ones(length), w], 1).astype(dtype)) for to, w in wanted]
        for strip in cache_strips(frames):
            slices = basis @ frames[:, strip]
            for to, factor in factors:
                solved = factor @ self._terms[:, strip]
                np.divide(slices, solved, out=solved)
                sums[to][:, strip] += synthesis @ solved

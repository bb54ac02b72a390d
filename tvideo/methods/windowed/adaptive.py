"""The linear method: every slice of a window is solved directly, with a weight of its own.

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
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.local_gain import LocalGain
from tvideo.methods.windowed.spectral.solver import Layer, WindowSolver
from tvideo.methods.windowed.spectral.stage import restore_by_windows
from tvideo.methods.windowed.spectral.transform import Transform, as_rows, as_terms, cache_strips
from tvideo.methods.windowed.spectral.weights import Slices, penalty

# The weights of the bold and the cautious solution, as multiples of a slice's own weight.
_BOLD, _CAUTIOUS = 0.5, 4.0
# The bold weight is at most this many times the weight of a single frame, which limits ghosts.
_GHOST_LIMIT = 8.0


def restore(problem: Problem) -> Restored:
    return restore_by_windows(problem, _layers)


def _layers(scales: np.ndarray) -> list[Layer]:
    layers = [Layer(_Blended, slice(0, 1), float(scales[0]))]
    if len(scales) > 1:
        layers.append(Layer(_Direct, slice(1, len(scales)), float(scales[1:].max())))
    return layers


class _Direct(WindowSolver):
    steps = 1
    solutions = 1  # how many solutions are computed for each channel slice

    def __init__(self, design: Design, transform: Transform, channels: int) -> None:
        super().__init__(design, transform, channels)
        count = self.solutions * channels
        self._sums = transform.empty(count, design.windows.length)
        self._planes = np.empty((count, transform.size[0], transform.padded[1]), design.dtype)
        self._terms = as_terms(transform.response, transform.penalty)

    @classmethod
    def planes_in_memory(cls, channels: int, length: int) -> float:
        return cls.solutions * channels * (length + 1) + 4

    def add(self, slices: Slices, synthesis: np.ndarray) -> None:
        for channel, weights in enumerate(slices.weights):
            self._divide(channel, slices.basis[channel], synthesis, {channel: weights})

    def take(self, slot: int) -> np.ndarray:
        for spectrum, plane in zip(self._sums[:, slot], self._planes, strict=True):
            self.transform.inverse(spectrum, plane)
            spectrum.fill(0)
        return self._planes

    def _divide(
        self, channel: int, basis: np.ndarray, synthesis: np.ndarray, wanted: dict[int, np.ndarray]
    ) -> None:
        """Solve one channel slice by division, and add the result to some of the running sums.

        `wanted` maps the index of each of those sums to the weights to solve with.
        """
        dtype = self.design.dtype
        frames, sums = as_rows(self.spectra[channel]), [as_rows(each) for each in self._sums]
        basis, synthesis = basis.astype(dtype), (synthesis @ basis.T).astype(dtype)
        factors = {to: np.stack([np.ones_like(w), w], 1).astype(dtype) for to, w in wanted.items()}
        for strip in cache_strips(frames):
            slices = basis @ frames[:, strip]
            for to, factor in factors.items():
                solved = factor @ self._terms[:, strip]
                np.divide(slices, solved, out=solved)
                sums[to][:, strip] += synthesis @ solved


class _Blended(_Direct):
    """Restores luma as a cautious solution plus the bold one's detail that exceeds the noise."""

    solutions = 2

    def __init__(self, design: Design, transform: Transform, channels: int) -> None:
        super().__init__(design, transform, channels)
        self._noise = np.zeros(design.windows.length)
        self._gain = LocalGain(design.rule.cutoff, transform.scale)

    def add(self, slices: Slices, synthesis: np.ndarray) -> None:
        cautious = _CAUTIOUS * slices.weights[0]
        bold = np.minimum(_BOLD * slices.weights[0], _GHOST_LIMIT * slices.lone_weights[0])
        self._divide(0, slices.basis[0], synthesis, {0: cautious, 1: bold})

        bands = self.design.rule.bands
        bolder, softer = (
            1 / (bands.response + weights[:, None] * penalty(bands.gradient_power))
            for weights in (bold, cautious)
        )
        power = slices.noise[0] * bands.response * (bolder - softer) ** 2
        self._noise += np.average(power, axis=1, weights=bands.count).mean() * synthesis.sum(axis=1)

    def take(self, slot: int) -> np.ndarray:
        cautious, bold = planes = super().take(slot)
        self._gain.blend(cautious, bold, abs(float(self._noise[slot])))
        self._noise[slot] = 0
        return planes[:1]

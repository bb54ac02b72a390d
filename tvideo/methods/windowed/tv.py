"""Edge-preserving restoration, in the windows and slices of `adaptive` and from its weights.

Notes
-----
Most of each slice's quadratic penalty is traded for total variation, the sum over the pixels of
each frame of the length of the gradient of all channel slices together, so that colour takes its
edges from brightness. ADMM minimises this, starting from the linear solution: its linear step is
again a division in each slice, which keeps time smooth where the slice's weight says so.

Total variation alone flattens texture. Its answer is therefore only the pilot of a last step on
brightness, which takes the data again and keeps each local cosine coefficient as far as the pilot
says that it is scene and not noise.
"""

import numpy as np
from scipy import fft

from tvideo.estimation.spectra import gradient_power
from tvideo.methods.problem import Problem, Restored
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.shrinkage import CosineWiener, GradientShrinkage
from tvideo.methods.windowed.spectral.solver import Layer, WindowSolver
from tvideo.methods.windowed.spectral.stage import restore_by_windows
from tvideo.methods.windowed.spectral.transform import Transform, as_rows, as_terms, cache_strips
from tvideo.methods.windowed.spectral.weights import Slices

_QUADRATIC = 0.15  # the fraction of a slice's weight that remains as a quadratic penalty
_PILOT_PULL = 0.25  # the fraction of a slice's weight that pulls the last step towards the pilot
_NOISE_MARGIN = 1.3  # the last step assumes this many times the estimated noise power


def restore(problem: Problem, scale: float = 1) -> Restored:
    """Restore by total variation, on a grid with `scale` samples per pixel.

    The default is the full grid, because total variation recovers frequencies that the blur
    removed.
    """
    return restore_by_windows(
        problem, lambda scales: [Layer(_TotalVariation, slice(0, len(scales)), scale)]
    )


class _TotalVariation(WindowSolver):
    steps = 4
    halo_factor = 1.5

    def __init__(self, design: Design, transform: Transform, channels: int) -> None:
        super().__init__(design, transform, channels)
        size = channels, design.windows.length
        self._sums = np.zeros((*size, transform.size[0], transform.padded[1]), design.dtype)
        self._estimate = transform.empty(*size)
        self._shrinkage = GradientShrinkage(*size, transform.padded, design.dtype)
        cutoff = design.rule.cutoff / transform.scale**2
        self._wiener = CosineWiener(transform.padded, cutoff, design.dtype)
        rows, columns = transform.padded
        gradient = gradient_power(fft.fftfreq(rows), fft.rfftfreq(columns)).astype(design.dtype)
        self._terms = as_terms(transform.response, transform.penalty, gradient)

    @classmethod
    def planes_in_memory(cls, channels: int, length: int) -> float:
        return (4 * channels + 1) * length + 3 * channels + 12

    def add(self, slices: Slices, synthesis: np.ndarray) -> None:
        rule, spectra, estimate = self.design.rule, self.spectra, self._estimate
        noise = rule.amplified_noise(slices)
        # A single frame's weight gives the penalty on the gradient at the blur's cutoff. That
        # penalty and the noise give the gradient's typical size.
        stiffness = slices.lone_weights * np.sqrt(rule.cutoff)
        typical = np.sqrt(noise.mean(axis=1) / stiffness) + np.finfo(estimate.dtype).eps ** 2
        coupling = np.sqrt(rule.cutoff * slices.weights * slices.lone_weights[:, None])
        # A coarse grid has larger differences between samples, and less noise.
        scale = self.transform.scale
        typical, coupling, noise = typical / scale, coupling * scale**2, noise * scale**2

        estimate.fill(0)
        self._solve(spectra, slices.basis, slices.weights, 0 * coupling)
        for step in range(self.steps):
            for slot in range(estimate.shape[1]):
                self._shrinkage.step(estimate[:, slot], slot, typical, first=not step)
            self._solve(spectra, slices.basis, _QUADRATIC * slices.weights, coupling)

        frames = np.empty_like(self._sums[0])
        self._refine(spectra[0], slices.basis[0], _PILOT_PULL * slices.weights[0], noise[0], frames)
        self._accumulate(0, synthesis @ slices.basis[0].T, frames)
        for channel in range(1, len(estimate)):
            for spectrum, plane in zip(estimate[channel], frames, strict=True):
                self.transform.inverse(spectrum, plane)
            self._accumulate(channel, synthesis, frames)

    def take(self, slot: int) -> np.ndarray:
        planes = self._sums[:, slot].copy()
        self._sums[:, slot] = 0
        return planes

    def _solve(
        self, data: np.ndarray, bases: np.ndarray, weights: np.ndarray, coupling: np.ndarray
    ) -> None:
        """Take ADMM's linear step in place.

        On entry the estimate holds the divergence of the shrunk gradients, and on return the
        solution.
        """
        dtype = self.design.dtype
        for ring, estimate, basis, weight, pull in zip(
            data, self._estimate, bases.astype(dtype), weights, coupling.astype(dtype), strict=True
        ):
            blurred, frames = as_rows(ring), as_rows(estimate)
            factors = np.stack([np.ones_like(pull), weight, pull], axis=1).astype(dtype)
            pulled = pull[:, None] * basis
            for strip in cache_strips(frames):
                solved = basis @ blurred[:, strip]
                solved += pulled @ frames[:, strip]
                solved /= factors @ self._terms[:, strip]
                frames[:, strip] = basis.T @ solved

    def _refine(
        self,
        ring: np.ndarray,
        basis: np.ndarray,
        weights: np.ndarray,
        noise: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Write the final temporal slices of luma to `out`, Wiener-filtered with the TV pilot."""
        transform, basis = self.transform, basis.astype(self.design.dtype)
        for axis, weight, variance, plane in zip(basis, weights, noise, out, strict=True):
            data, pilot = (
                (axis @ as_rows(frames)).view(ring.dtype).reshape(ring.shape[1:])
                for frames in (ring, self._estimate[0])
            )
            pull = float(weight) * transform.penalty
            gain = 1 / (transform.response + pull)
            data += pull * pilot
            data *= gain
            noisy, guide = (
                fft.irfft2(z, transform.padded, overwrite_x=True) for z in (data, pilot)
            )
            power = float(_NOISE_MARGIN * variance) * transform.response * gain * gain
            self._wiener.filter(noisy, guide, power, plane)

    def _accumulate(self, channel: int, synthesis: np.ndarray, planes: np.ndarray) -> None:
        sums, rows = as_rows(self._sums[channel]), as_rows(planes)
        synthesis = synthesis.astype(rows.dtype)
        for strip in cache_strips(rows):
            sums[:, strip] += synthesis @ rows[:, strip]

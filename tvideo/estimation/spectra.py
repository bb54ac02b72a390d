"""Power spectra of patches, in bands of similar frequency and similar blur response."""

import math
from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from tvideo.blur.psf import transfer
from tvideo.frames.base import Tile

# About this many pixels of each plane are measured; more no longer change the weights.
_PIXELS_MEASURED = 300_000
_FEWEST_PATCHES = 8


def gradient_power(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return the gradient's squared response on a grid of frequencies in cycles per pixel."""
    return 4 * np.sin(np.pi * down[:, None]) ** 2 + 4 * np.sin(np.pi * across) ** 2


def spread(kernel: np.ndarray) -> float:
    """Return the kernel's standard deviation in pixels, along the axis where it is larger."""
    mass = np.abs(kernel) / np.abs(kernel).sum()

    def along(profile: np.ndarray) -> float:
        position = np.arange(len(profile))
        return math.sqrt(profile @ (position - profile @ position) ** 2)

    return max(along(mass.sum(0)), along(mass.sum(1)))


def hann(length: int, dtype: DTypeLike = float) -> np.ndarray:
    """Return a Hann window without zeros at its ends. Half-overlapping copies sum to one."""
    return np.sin(np.pi * (np.arange(length, dtype=dtype) + 0.5) / length) ** 2


def hann_taper(size: tuple[int, int]) -> np.ndarray:
    """Return a Hann window of norm 1, under which white noise keeps its variance."""
    taper = np.outer(*map(hann, size))
    return taper / np.linalg.norm(taper)


def patch_spectra(patches: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Return the spectra, (..., frequency), of patches less their means. Overwrites them."""
    rows, weights = patches.reshape(-1, taper.size), taper.ravel().astype(patches.dtype)
    rows -= (rows @ (weights / weights.sum()))[:, None]
    rows *= weights
    return fft.rfft2(rows.reshape(patches.shape)).reshape(*patches.shape[:-2], -1)


class Bands:
    """Frequencies grouped by their gradient power and the blur's squared response, in log steps."""

    def __init__(
        self,
        response: np.ndarray,
        gradient: np.ndarray,
        keep: np.ndarray,
        steps: tuple[float, float],
    ) -> None:
        kept = np.flatnonzero(keep)
        response, gradient = response.ravel()[kept], gradient.ravel()[kept]
        keys = 1000 * np.rint(np.log(gradient) / steps[0]) + np.rint(
            np.log(response + 1e-6) / steps[1]
        )
        _, band, self.count = np.unique(keys, return_inverse=True, return_counts=True)
        self.members = kept[np.argsort(band, kind="stable")]
        self.response = np.bincount(band, response) / self.count
        self.gradient_power = np.bincount(band, gradient) / self.count


class Patches:
    """A lattice of windowed patches, whose places do not depend on the tiling.

    Attributes
    ----------
    bands
        The bands that a patch resolves. Its window smooths the blur's response and fills its zeros.
    exact_bands
        Narrower bands, with the blur's true response.
    """

    def __init__(self, kernel: np.ndarray, height: int, width: int) -> None:
        side = 64 if spread(kernel) < 3 else 128 if spread(kernel) < 8 else 256
        self.size = rows, columns = min(side, height), min(side, width)
        self.corners = _lattice((height, width), self.size)
        self.taper = hann_taper(self.size)

        fine = (2 * rows, 2 * columns)
        down, across = fft.fftfreq(fine[0]), fft.rfftfreq(fine[1])
        response, gradient = (
            np.abs(transfer(kernel, down, across)) ** 2,
            gradient_power(down, across),
        )
        self.exact_bands = Bands(response, gradient, gradient > 0, (0.2, 0.3))

        overlap = fft.irfft2(np.abs(fft.rfft2(self.taper, fine)) ** 2)

        def smeared(power: np.ndarray) -> np.ndarray:
            return fft.rfft2(fft.irfft2(power) * overlap).real[::2, ::2]

        scene = (gradient + (6 / side) ** 2) ** -1.5
        seen = np.maximum(smeared(response * scene) / smeared(scene), 1e-8)
        # A patch of one pixel must still have one band.
        coarse = gradient[::2, ::2] if rows * columns > 1 else gradient[1:, 1:]
        # The lowest frequencies are left out, because the mean leaks into them.
        lowest = min((4 * np.pi / max(self.size)) ** 2, coarse.max() / 2)
        self.bands = Bands(seen, coarse, coarse > lowest, (0.35, 0.7))

    def assigned_to(
        self, tiles: Sequence[Tile], side: int = 1
    ) -> list[tuple[Tile, list[tuple[int, int]]]]:
        """Assign each patch to the first tile that holds its centre, and return tiles with corners.

        A centre outside all `tiles` gets an extra tile of one sample. `side` is the number of
        pixels per sample of a tile, along either axis.
        """
        assigned: list[tuple[Tile, list[tuple[int, int]]]] = [(tile, []) for tile in tiles]
        for y, x in self.corners:
            row, column = (y + self.size[0] // 2) // side, (x + self.size[1] // 2) // side
            for (rows, columns), corners in assigned:
                if rows.start <= row < rows.stop and columns.start <= column < columns.stop:
                    corners.append((y, x))
                    break
            else:
                assigned.append(((slice(row, row + 1), slice(column, column + 1)), [(y, x)]))
        return assigned

    def spectra(self, patches: np.ndarray, out: np.ndarray) -> None:
        """Write the spectra of `patches`, (patch, y, x), to `out`. Overwrites `patches`.

        `out` has a row for each frequency, in band order, of real and imaginary parts.
        """
        spectra = patch_spectra(patches, self.taper)
        np.take(spectra.T, self.bands.members, 0, out.view(spectra.dtype), mode="clip")

    def covariance(self, stacked: np.ndarray) -> np.ndarray:
        """Return these patches' part of the frames' covariance: (slice, band, frame, frame).

        `stacked` holds the frames' `spectra` along its second axis. The parts from a frame's tiles
        add up to the whole. White noise of variance v adds v to the diagonal.
        """
        count, frames = self.bands.count, stacked.shape[1]
        products = np.empty((len(stacked), len(count), frames, frames))
        for band, (start, stop) in enumerate(pairwise([0, *np.cumsum(count)])):
            values = stacked[:, :, start:stop].reshape(*stacked.shape[:2], -1)
            products[:, band] = values @ values.transpose(0, 2, 1)
        return products / (count[:, None, None] * len(self.corners))


def _lattice(frame: tuple[int, int], patch: tuple[int, int]) -> list[tuple[int, int]]:
    counts = [math.ceil(1.5 * n / size - 0.5) for n, size in zip(frame, patch, strict=True)]
    most = max(_PIXELS_MEASURED // math.prod(patch), _FEWEST_PATCHES)
    while math.prod(counts) > most:
        counts[counts[1] > counts[0]] -= 1

    def starts(length: int, size: int, count: int) -> list[int]:
        margin = max(length / count - size, 0) / 2 if count > 1 else (length - size) / 2
        return [int(start) for start in np.linspace(margin, length - size - margin, count)]

    return list(product(*map(starts, frame, patch, counts)))  # type: ignore[arg-type]

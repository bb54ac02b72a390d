"""The network's correction to one frame that `tv` or `adaptive` has restored.

The restored frame is blurred again and subtracted from the mean of the input and its neighbours.
The residual is deconvolved twice, mildly and boldly. The network says how much of each to add
where, and adds a correction of its own. A last step towards the data follows where it is needed.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from tvideo.blur.psf import transfer
from tvideo.estimation.flow import halved
from tvideo.estimation.spectra import gradient_power, spread
from tvideo.frames.yuv import CHROMA, SAMPLES, SIDE
from tvideo.methods.learned.yuv_image import YuvImage
from tvideo.methods.windowed.spectral.weights import penalty

FINE_PLANES, COARSE_PLANES = 6 * SAMPLES, 10

_WEIGHTS = (2.0, 0.2)  # for a mild and a bold correction, as multiples of `adaptive`'s weight
_COLOUR_WEIGHT = 2.0  # chroma's weight, as a multiple of luma's
_LEAST_NOISE = 0.25 / 255
_USUAL_ERROR = 0.01
_SEPARABLE = 1e-5  # a blur this close to the product of its two profiles differs only by rounding
_NEARBY = 11, 11  # the window over which the last step measures the misfit


class Views(NamedTuple):
    """The pictures of one frame from which its correction is made.

    Attributes
    ----------
    initial
        The initial estimate, which is to be corrected.
    blurred, mean, weights
        The input; its mean with the neighbours; and the sum of that mean's weights, at half size.
    others
        Two further estimates of the sharp frame.
    """

    initial: YuvImage
    blurred: YuvImage
    mean: YuvImage
    weights: np.ndarray
    others: tuple[YuvImage, YuvImage]


def packed(picture: YuvImage, out: np.ndarray | None = None) -> np.ndarray:
    """Return the image as an array of (sample, y / 2, x / 2), in the order of `frames.yuv`."""
    if out is None:
        out = np.empty((SAMPLES, *picture.chroma.shape[:2]), np.float32)
    pairs = picture.luma.reshape(out.shape[1], SIDE, -1, SIDE)
    for first, source in zip((0, 2, 4), (pairs[:, 0], pairs[:, 1], picture.chroma), strict=True):
        cv2.split(source, list(out[first : first + 2]))  # several times as fast as strided copies
    return out


def unpacked(samples: np.ndarray) -> YuvImage:
    """Return the image that `packed` turned into `samples`."""
    luma = np.empty([SIDE * side for side in samples.shape[1:]], np.float32)
    for sample, (row, column) in enumerate(np.ndindex(SIDE, SIDE)):
        luma[row::SIDE, column::SIDE] = samples[sample]
    return YuvImage(luma, cv2.merge(list(samples[CHROMA])))


def on_grid(kernel: np.ndarray, scale: float) -> np.ndarray:
    """Return the kernel of the same blur on a grid with `scale` samples per pixel."""
    if scale == 1:
        return kernel
    size = 2 * math.ceil(scale * max(kernel.shape) / 2) + 3
    response = transfer(kernel, scale * fft.fftfreq(size), scale * fft.rfftfreq(size))
    return fft.fftshift(fft.irfft2(response, (size, size)))


class Finish:
    """Builds the network's input, for one blur and one noise level.

    Parameters
    ----------
    weight
        The weight that `adaptive` gives the luma of a still scene.
    white, codec
        Standard deviations of the two parts of the noise, on the pixel scale.
    is_estimate
        Whether the kernel was found from the video, and so deserves less trust.
    is_linear
        Whether `adaptive` makes the initial estimates, and not `tv`.

    Attributes
    ----------
    unit
        The divisor of the network's input, which makes all noise levels look alike.
    radius
        The radius of the filters, in pixels.
    """

    def __init__(
        self,
        kernel: np.ndarray,
        weight: float,
        white: float,
        codec: float,
        is_estimate: bool,
        is_linear: bool,
    ) -> None:
        self.noise = float(np.hypot(np.hypot(white, codec), _LEAST_NOISE))
        # An estimated kernel may itself cause the misfit, so the step is then shorter.
        self._step_length = 0.5 if is_estimate else 1
        self.radius = min(max(2 * round(4 * spread(kernel)), 16), 64)
        self._luma = _Filters(kernel, weight, self.radius, 1)
        self._chroma = _Filters(kernel, _COLOUR_WEIGHT * weight, self.radius // SIDE, SIDE)
        amplification = np.linalg.norm(self._luma.inverses[0])
        self._step_variance = float(self.noise * amplification) ** 2
        gain = float(amplification) + 0.1
        self.unit = float(np.sqrt(self.noise * gain / _USUAL_ERROR))
        noises = 255 * (np.array([white, codec]) + _LEAST_NOISE)
        self._facts = [
            *np.log([*noises, gain, (spread(kernel) + 0.3) / 2]) / 2,
            is_estimate,
            is_linear,
        ]

    def planes(self, views: Views) -> tuple[np.ndarray, np.ndarray]:
        """Return the network's two inputs."""
        initial, blurred, mean, weights, others = views
        rows, columns = weights.shape
        fine = np.empty((FINE_PLANES // SAMPLES, SAMPLES, rows, columns), np.float32)
        residual = self._luma.residual(initial.luma, mean.luma)
        colour = self._chroma.residual(initial.chroma, mean.chroma)
        packed(initial, fine[0])
        for out, picture in zip((fine[1], *fine[4:]), (blurred, *others), strict=True):
            packed(picture, out)
            out -= fine[0]
        level = cv2.blur(initial.half, (5, 5))
        fine[0, : CHROMA.start] -= level
        for plane in fine[0, CHROMA]:
            plane -= cv2.blur(plane, (5, 5))
        corrections = self._luma.deconvolved(residual), self._chroma.deconvolved(colour)
        for out, luma, chroma in zip(fine[2:4], *corrections, strict=True):
            packed(YuvImage(luma, chroma), out)
        gains = np.array([1, 1, 4, 2, 4, 4], np.float32)
        fine *= gains[:, None, None, None] / self.unit

        coarse = np.empty((COARSE_PLANES, rows // 2, columns // 2), np.float32)
        coarse[0] = halved(level) - 0.5
        coarse[1] = 1 / halved(weights)
        coarse[2] = np.sqrt(halved(np.abs(halved(residual))) / self.noise)
        coarse[3] = 1 - np.outer(*(each[2::4] for each in self._luma.seen(residual.shape)))
        coarse[4:] = np.array(self._facts)[:, None, None]
        return fine.reshape(-1, rows, columns), coarse

    def data_step(self, result: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Return a luma correction for where the reblurred result clearly differs from `mean`.

        This keeps the network faithful to the data in pictures unlike those it was trained on.
        """
        residual = self._luma.residual(result, mean)
        level = cv2.blur(cv2.blur(residual, _NEARBY), _NEARBY)
        (step,) = self._luma.deconvolved(residual - level, count=1)
        noise = self._step_variance
        evident = 1 - noise / np.maximum(cv2.blur(step * step, _NEARBY), noise)
        return level + self._step_length * evident * step

    def colour_step(self, result: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Return a chroma correction that gives wide areas the colour that they have in `mean`."""
        return cv2.blur(cv2.blur(self._chroma.residual(result, mean), _NEARBY), _NEARBY)


class _Filters:
    """The blur and its two regularised inverses, for samples that are `step` pixels apart."""

    def __init__(self, kernel: np.ndarray, weight: float, radius: int, step: int) -> None:
        size = 2 * max(2 * radius, *kernel.shape)
        down, across = fft.fftfreq(size) / step, fft.rfftfreq(size) / step
        response = transfer(kernel, down, across)
        damping = weight * penalty(gradient_power(down, across))

        def taps(spectrum: np.ndarray, radius: int) -> np.ndarray:
            """Return a spectrum's filter taps, flipped because OpenCV correlates."""
            offsets = np.arange(radius, -radius - 1, -1)
            return fft.irfft2(spectrum)[np.ix_(offsets, offsets)].astype(np.float32)

        blur = taps(response, max(kernel.shape) // 2 // step + 2 * (step - 1))
        self._blur = blur / blur.sum()
        self._profiles = self._blur.sum(axis=1), self._blur.sum(axis=0)
        self._is_separable = np.abs(np.outer(*self._profiles) - self._blur).sum() < _SEPARABLE
        taper = np.cos(np.pi / 2 * (np.arange(-radius, radius + 1) / (radius + 1)) ** 2) ** 2
        self.inverses = [
            taps(response.conj() / (np.abs(response) ** 2 + factor * damping), radius)
            * np.outer(taper, taper).astype(np.float32)
            for factor in _WEIGHTS
        ]

    def seen(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return a weight for each row and column, which falls as its blur leaves the frame."""
        shares = []
        for length, profile in zip(shape, self._profiles, strict=False):
            inside = np.correlate(np.pad(np.ones(length), len(profile) // 2), profile)
            shares.append((inside.clip(0, 1) ** 8).astype(np.float32))
        return shares

    def residual(self, initial: np.ndarray, blurred: np.ndarray) -> np.ndarray:
        """Return `blurred` minus the reblurred `initial`, faded out at the frame's edges."""
        edges, (down, across) = cv2.BORDER_REPLICATE, self._profiles
        if self._is_separable:  # as a Gaussian is, which then takes a quarter of the time
            residual = blurred - cv2.sepFilter2D(initial, -1, across, down, borderType=edges)
        else:
            residual = blurred - cv2.filter2D(initial, -1, self._blur, borderType=edges)
        for axis, seen in enumerate(self.seen(residual.shape)):
            edge = np.flatnonzero(seen < 0.9999)
            np.moveaxis(residual, axis, -1)[..., edge] *= seen[edge]
        return residual

    def deconvolved(self, residual: np.ndarray, count: int = len(_WEIGHTS)) -> list[np.ndarray]:
        return [
            cv2.filter2D(residual, -1, taps, borderType=cv2.BORDER_CONSTANT)
            for taps in self.inverses[:count]
        ]

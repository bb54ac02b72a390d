"""Choosing the slices of a window, and a weight for each, from the covariance of its frames."""

from dataclasses import dataclass

import numpy as np

from tvideo.estimation.noise import NoiseModel, Spectra
from tvideo.estimation.spectra import Patches
from tvideo.methods.report import Curve

_LOG_LEVELS = np.arange(-12, 10.1, 0.5)
_USUAL_LOG_LEVEL = -4.0
# The patches may miss a small object, such as one red lamp in a grey scene. So no slice is smoothed
# much more than the blur has already smoothed it.
_HIGHEST_LOG_LEVEL = 0.0
_BYTE_ROUNDING = 1 / 12 / 255**2  # the variance of the error of rounding to 8 bits
# This much codec error at the cutoff is clear evidence of a codec. Clean pictures are fitted with
# far less.
_CLEAR_CODEC_ERROR = 30 * _BYTE_ROUNDING


@dataclass(frozen=True)
class Correction:
    """Empirical terms that are added to the log of the weight with the least expected error.

    benchmarks/fit/weight_rule.py fits them again on other clips, and prints both sets.
    """

    offset: float = 0.53
    # The spectra are extrapolated, so an extreme weight is pulled towards the usual one.
    pull: float = 0.22
    # extra pull, multiplied by the codec error's fraction of the amplified noise
    codec_pull: float = 0.28
    # multiplies the log of the blur's squared response at the highest frequencies
    leak: float = 0.2
    codec_steepness: float = 0.96  # multiplies `Spectra.codec_steepness`
    colour: float = 0.82  # is added for every channel slice but luma


CORRECTION = Correction()


def penalty(gradient: np.ndarray) -> np.ndarray:
    """Return the squared response of the regulariser, given that of the gradient.

    It is a derivative of order 1.5, since scenes lie between a gradient's and a Laplacian's model.
    """
    return gradient * np.sqrt(gradient)


@dataclass(frozen=True, eq=False)
class Slices:
    """The slices of one window.

    Attributes
    ----------
    basis
        (channel slice, temporal slice, frame): orthogonal, the most detailed slice first.
    weights
        (channel slice, temporal slice).
    lone_weights
        (channel slice,): the weight that a single frame would get without its neighbours.
    scene, noise
        (channel slice, temporal slice, exact band): the power of the sharp scene and of the noise.
    """

    basis: np.ndarray
    weights: np.ndarray
    lone_weights: np.ndarray
    scene: np.ndarray
    noise: np.ndarray

    def of(self, channels: slice, first_slot: int) -> "Slices":
        """Return some channel slices, for a ring buffer whose first frame is in `first_slot`."""
        rest = (self.weights, self.lone_weights, self.scene, self.noise)
        basis = np.roll(self.basis[channels], first_slot, axis=2)
        return Slices(basis, *(values[channels] for values in rest))


@dataclass(frozen=True, eq=False)
class NoiseFound:
    """The estimated noise, as standard deviations on the pixel scale.

    `curve` gives the first slice's expected error as a function of its weight.
    """

    white: float
    codec: float
    curve: Curve


class WeightRule:
    """Chooses the weight that gives each slice the least expected error under its spectra."""

    def __init__(self, patches: Patches, strength: float = 1, noise: float | None = None) -> None:
        self._model = NoiseModel(patches.bands)
        self._strength, self._given_noise = strength, noise
        self.cutoff = self._model.cutoff
        self.bands = exact = patches.exact_bands
        self._band_fraction = exact.count / exact.count.sum()

        # A weight's level is the squared response at which it halves the cutoff frequency.
        self._unit = float(penalty(np.array(self.cutoff)))
        damping = np.exp(_LOG_LEVELS)[:, None] / self._unit * penalty(exact.gradient_power)
        self._lost = self._band_fraction * (damping / (exact.response + damping)) ** 2
        self._amplified = self._band_fraction * exact.response / (exact.response + damping) ** 2

        coarse = patches.bands
        fading = np.exp(-(np.log(coarse.response / 0.1) ** 2) / 2.5)
        self._detail = coarse.count * fading * coarse.gradient_power / coarse.response
        finest = coarse.gradient_power >= min(2, coarse.gradient_power.max())
        self._log_leak = float(
            np.log(np.average(coarse.response, weights=coarse.count * finest) + 1e-4)
        )

    def __call__(self, covariance: np.ndarray) -> Slices:
        """Choose the slices and weights, from `Patches.covariance` summed over all tiles."""
        basis, power = self._slices(covariance)
        mean = power.mean(axis=1)
        pooled = self._model.fit(mean)
        spectra = self._model.split(pooled, power / mean[:, None])
        colour = np.arange(len(power)) > 0
        weights = self._weights(spectra, np.repeat(colour, power.shape[1]))
        return Slices(
            basis,
            weights.reshape(power.shape[:2]),
            self._weights(pooled, colour),
            self._scene(spectra).reshape(*power.shape[:2], -1),
            np.add(*self._noise(spectra)).reshape(*power.shape[:2], -1),
        )

    def noise_in(self, covariance: np.ndarray) -> NoiseFound:
        """Estimate a window's white noise and codec error, from its covariance."""
        _, power = self._slices(covariance)
        spectra = self._model.fit(power.mean(axis=1))
        gradient = self.bands.gradient_power
        white, codec = self._noise(spectra)
        # Below the frequency at which it overtakes the scene, codec error cannot be seen.
        hidden = self.bands.response * spectra.scene(gradient) > codec
        ceiling = np.where(hidden, 0, codec).max(axis=1, keepdims=True)
        risk = self._risk(spectra)[0]
        return NoiseFound(
            float(np.sqrt(white.mean())),
            float(np.sqrt((np.minimum(codec, ceiling) @ self._band_fraction).mean())),
            Curve(
                "expected error",
                tuple((np.exp(_LOG_LEVELS) / self._unit).tolist()),
                tuple(risk.tolist()),
            ),
        )

    def amplified_noise(self, slices: Slices) -> np.ndarray:
        """Return each slice's noise power, averaged over the bands by its filter's gain."""
        bands = self.bands
        damping = slices.weights[..., None] * penalty(bands.gradient_power)
        gains = bands.count * bands.response / (bands.response + damping) ** 2 + 1e-300
        return np.average(slices.noise, axis=-1, weights=gains)

    def _slices(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the principal axes of the frames' detail, and the power along each.

        For a steady scene they are close to a DCT. Frames on either side of a cut share no
        detail, so no slice mixes them; a fade or a repeated frame needs no special case either.
        """
        _, axes = np.linalg.eigh(np.einsum("b,cbij->cij", self._detail, covariance))
        axes = axes[:, :, ::-1]
        power = np.einsum("cis,cbis->csb", axes, covariance @ axes[:, None])
        # Flat frames have no power, and rounding errors can make it negative.
        floor = 1e-13 * power.max() + 1e-60
        power = np.maximum(power, floor)
        power += self._lacking_floor(power.mean(axis=1))[:, None, None]
        return axes.transpose(0, 2, 1), power

    def _lacking_floor(self, power: np.ndarray) -> np.ndarray:
        """Return the white power to add to each channel slice so that codec error can be fitted.

        An encoder leaves no fine detail at all. Unless rounding to 8 bits hides that, power falls
        further than the model's codec error can, and the fit takes it for scene. Clean pictures
        show no codec error even with such a floor, and keep their precision.
        """
        lowest = power.min(axis=1)
        # Data this faint, such as raw counts, has not been through a video codec.
        is_faint = power.max() < _BYTE_ROUNDING
        if is_faint or lowest.min() >= _BYTE_ROUNDING:
            return np.zeros_like(lowest)
        trial = self._model.fit(power + np.maximum(_BYTE_ROUNDING - lowest, 0)[:, None])
        evidence = min(trial.codec(np.array([self.cutoff])).max() / _CLEAR_CODEC_ERROR, 1)
        return np.maximum(evidence**2 * _BYTE_ROUNDING - lowest, 0)

    def _scene(self, spectra: Spectra) -> np.ndarray:
        """Return the power to keep: the scene's, and codec error in bands that the blur spares."""
        gradient = self.bands.gradient_power
        return spectra.scene(gradient) + spectra.codec(gradient) * np.minimum(
            self.bands.response, 1
        )

    def _noise(self, spectra: Spectra) -> tuple[np.ndarray, np.ndarray]:
        white = spectra.white
        if self._given_noise is not None:
            white = np.full_like(white, self._given_noise**2)
        undone = np.clip(1 - self.bands.response, 0, 1)
        return white, spectra.codec(self.bands.gradient_power) * undone

    def _risk(self, spectra: Spectra) -> np.ndarray:
        white, codec = self._noise(spectra)
        return self._scene(spectra) @ self._lost.T + (white + codec) @ self._amplified.T

    def _weights(self, spectra: Spectra, colour: np.ndarray) -> np.ndarray:
        risk = self._risk(spectra)
        best = risk.argmin(axis=1).clip(1, len(_LOG_LEVELS) - 2)
        below, at, above = (risk[np.arange(len(risk)), best + step] for step in (-1, 0, 1))
        between = (below - above) / np.maximum(2 * (below - 2 * at + above), 1e-300)
        level = _LOG_LEVELS[best] + 0.5 * between.clip(-1, 1)

        white, codec = self._noise(spectra)
        codec_error = (codec * self._amplified[best]).sum(axis=1)
        codec_share = codec_error / (((white + codec) * self._amplified[best]).sum(axis=1) + 1e-300)
        unusual, c = (level - _USUAL_LOG_LEVEL).clip(-6, 6), CORRECTION
        level += c.offset - (c.pull + c.codec_pull * codec_share) * unusual
        level += (
            c.leak * self._log_leak
            + c.codec_steepness * spectra.codec_steepness
            + c.colour * colour
        )
        return np.exp(np.minimum(level, _HIGHEST_LOG_LEVEL)) / self._unit / self._strength**2

"""Separating scene, codec error and white noise in the spectrum of a blurred picture."""

from dataclasses import dataclass

import numpy as np

from tvideo.estimation.spectra import Bands

# The parameters of a spectrum, by column. The three levels are logarithms.
_SCENE, _SLOPE, _CURVATURE, _CODEC, _CODEC_SLOPE, _WHITE = range(6)
_FIT_STEPS = 14
_TINY = 1e-200


@dataclass(frozen=True)
class Tuning:
    """Empirical constants, tuned for the weights that they lead to.

    benchmarks/fit/weight_rule.py fits them again on other clips, and prints both sets.
    """

    # The normal prior of a spectrum's shape: means and standard deviations.
    slope: float = -2.3
    slope_spread: float = 2.1
    curvature: float = -0.3
    curvature_spread: float = 0.2
    codec_slope: float = -2.3
    codec_slope_spread: float = 0.3

    # Where the spectra level off towards low frequencies.
    scene_knee: float = 0.3  # as a multiple of the cutoff
    codec_knee: float = 0.2  # as a multiple of `cutoff ** codec_knee_power`
    codec_knee_power: float = 0.4

    # These govern the fit of a spectrum.
    evidence: float = 450  # the number of independent observations that a spectrum counts as
    outlier: float = 0.25  # a misfit of log power beyond this counts by its size, not its square
    codec_doubt: float = 4  # the penalty for explaining power as codec error
    # Bands are weighted by the gradient power to minus this exponent. At 1, every octave would
    # count the same.
    vote_power: float = 1.12
    vote_response: float = 0.23  # a band whose squared response is this high counts half

    # These govern how a slice's spectrum is derived from the mean spectrum.
    noise_purity: float = 9  # the higher, the less a band with scene in it says of the noise
    fading_limit: float = 1.05  # a band says less of the scene as the scene's share nears this
    least_scene: float = 0.2  # the share of a band's power that is always taken for scene
    tilt_ridge: float = 1.2  # holds a slice's slope near the mean's


TUNING = Tuning()


@dataclass(frozen=True)
class Spectra:
    """Fitted spectra, one a row, to be evaluated at any gradient power."""

    parameters: np.ndarray
    cutoff: float

    def scene(self, gradient: np.ndarray) -> np.ndarray:
        """Return the sharp scene's power, which may not curve upwards where the blur hides it."""
        u, p = _scene_axis(gradient, self.cutoff), self.parameters.T[..., None]
        return np.exp(p[_SCENE] + p[_SLOPE] * u + np.minimum(p[_CURVATURE], 0) * u * u)

    def codec(self, gradient: np.ndarray) -> np.ndarray:
        p = self.parameters.T[..., None]
        return np.exp(p[_CODEC] + p[_CODEC_SLOPE] * _codec_axis(gradient, self.cutoff))

    @property
    def white(self) -> np.ndarray:
        return np.exp(self.parameters[:, _WHITE, None])

    @property
    def codec_steepness(self) -> np.ndarray:
        """How much faster than usual the codec error falls with frequency."""
        return TUNING.codec_slope - self.parameters[:, _CODEC_SLOPE]


class NoiseModel:
    """Fits blurred scene + codec error + white noise to measured power.

    Attributes
    ----------
    cutoff
        The gradient power around which the blur's squared response falls through a tenth.

    Notes
    -----
    With ``L`` the gradient power and ``H`` the blur's response, the power of a band is ::

        |H|^2 exp(a + b u + c u^2)  +  exp(d + e v)  +  exp(w)

    where ``u`` and ``v`` are logarithms of ``L`` that level off at low frequencies. An encoder
    drops fine detail, so its error falls with frequency as a scene does, and a test for white
    noise misses it. What gives it away is power where the blur leaves none: in the zeros of
    ``H`` and past its cutoff. The error of a wrong kernel shows in the same places, and is
    treated alike. Only pixels are used, so no conversion between formats can lose the estimate.
    """

    def __init__(self, bands: Bands) -> None:
        self.response, gradient = bands.response, bands.gradient_power
        near = bands.count / gradient * np.exp(-(np.log(self.response / 0.1) ** 2))
        self.cutoff = float(np.exp(np.average(np.log(gradient), weights=near + _TINY)))
        self._u, self._v = _scene_axis(gradient, self.cutoff), _codec_axis(gradient, self.cutoff)
        # Every octave counts about alike, but those that the blur hardly touches count less.
        votes = bands.count * gradient**-TUNING.vote_power
        votes /= 1 + (self.response / TUNING.vote_response) ** 2
        self._votes = votes / votes.sum()
        passed = bands.count / gradient * (self.response >= min(0.1, self.response.max()))
        self._passed = passed / passed.sum()

    def fit(self, power: np.ndarray) -> Spectra:
        """Fit each row of (spectrum, band), by damped Gauss-Newton steps on log power."""
        u, v, observed = self._u, self._v, np.log(power)
        usual, precision = _prior()
        p = np.tile(usual, (len(power), 1))
        shape = np.log(self.response) + p[:, _SLOPE, None] * u + p[:, _CURVATURE, None] * u * u
        p[:, _SCENE] = (observed - shape) @ self._passed
        p[:, _CODEC] = (observed - p[:, _CODEC_SLOPE, None] * v).min(axis=1) - 0.5
        p[:, _WHITE] = observed.min(axis=1) - 0.3
        for _ in range(_FIT_STEPS):
            total, scene, codec, white = self._shares(p)
            misfit = observed - np.log(total)
            jacobian = np.stack([scene, scene * u, scene * u * u, codec, codec * v, white], axis=1)
            trust = TUNING.evidence * self._votes / np.sqrt(1 + (misfit / TUNING.outlier) ** 2)
            weighted = jacobian * trust[:, None]
            normal = weighted @ jacobian.transpose(0, 2, 1) + np.diag(precision + 0.02)
            pull = np.einsum("spb,sb->sp", weighted, misfit) - precision * (p - usual)
            doubt = TUNING.codec_doubt * codec @ self._votes
            pull[:, _CODEC] -= doubt
            normal[:, _CODEC, _CODEC] += doubt
            step = np.linalg.solve(normal, pull[..., None])[..., 0]
            p += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 1.5)
        return Spectra(p, self.cutoff)

    def split(self, pooled: Spectra, ratios: np.ndarray) -> Spectra:
        """Derive the spectrum of each slice from the fit to their mean, `pooled`.

        `ratios` is each slice's power over the mean's, of shape (mean, slice, band).

        Motion makes a single slice too uneven to fit. Each part of the mean's fit is scaled
        instead by the slice's share of the bands that this part dominates.
        """
        slices = ratios.shape[1]
        p = np.repeat(pooled.parameters, slices, axis=0)
        if slices == 1:
            return Spectra(p, self.cutoff)
        ratios = ratios.reshape(len(p), -1)
        _, scene, codec, white = self._shares(p)

        def mean(values: np.ndarray, where: np.ndarray) -> np.ndarray:
            return np.average(values, axis=1, weights=where * self._votes + _TINY, keepdims=True)

        noise = np.zeros_like(ratios)
        for column, share in ((_CODEC, codec), (_WHITE, white)):
            level = mean(np.log(ratios), (share * (1 - scene) ** TUNING.noise_purity) ** 2)
            p[:, column] += level[:, 0]
            noise += share * np.exp(level)

        # The weight matters most in the bands where the scene fades into the noise.
        fading, least = np.sqrt(scene) ** 3 * (TUNING.fading_limit - scene), TUNING.least_scene
        excess = np.log(np.maximum(ratios - noise, least * ratios) / np.maximum(scene, least))
        u = np.broadcast_to(self._u, ratios.shape)
        centre = mean(u, fading)
        variance = mean((u - centre) ** 2, fading)
        tilt = mean((u - centre) * excess, fading) / (variance + TUNING.tilt_ridge)
        p[:, _SCENE] += (mean(excess, fading) - tilt * centre)[:, 0]
        p[:, _SLOPE] += tilt[:, 0]
        return Spectra(p, self.cutoff)

    def _shares(self, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the total power, and the fractions that are scene, codec error and white noise."""
        u, p = self._u, parameters.T[..., None]
        scene = self.response * np.exp(p[_SCENE] + p[_SLOPE] * u + p[_CURVATURE] * u * u)
        codec, white = np.exp(p[_CODEC] + p[_CODEC_SLOPE] * self._v), np.exp(p[_WHITE])
        total = scene + codec + white
        return total, scene / total, codec / total, white / total


def _prior() -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the precision of each parameter. The three levels are free."""
    mean, spread = np.zeros(6), np.full(6, np.inf)
    mean[_SLOPE], spread[_SLOPE] = TUNING.slope, TUNING.slope_spread
    mean[_CURVATURE], spread[_CURVATURE] = TUNING.curvature, TUNING.curvature_spread
    mean[_CODEC_SLOPE], spread[_CODEC_SLOPE] = TUNING.codec_slope, TUNING.codec_slope_spread
    return mean, 1 / spread**2


def _scene_axis(gradient: np.ndarray, cutoff: float) -> np.ndarray:
    return np.log(gradient / cutoff + TUNING.scene_knee)


def _codec_axis(gradient: np.ndarray, cutoff: float) -> np.ndarray:
    knee = TUNING.codec_knee * cutoff**TUNING.codec_knee_power
    return np.log((gradient + knee) / (cutoff + knee))

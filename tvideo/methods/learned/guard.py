"""How much of a motion correction is applied at each place.

Every share changes smoothly with the pictures, so a correction fades in and out without flicker.
The thresholds were chosen on real handheld clips, with and without railings and lamps drawn in.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from tvideo.blur.smear import SmearOperator
from tvideo.estimation.flow import resized
from tvideo.methods.learned.smears import SmearMap, length_of

_SHORT_SMEARS = 0.9, 1.8  # pixels of the frame, between which a correction fades in
_DOUBT = 0.5  # times the field's error, which is taken off a smear that the flow does not confirm
_MISFITS = 1.0, 2.5  # of the correction's energy, between which it fades out
_NOISE = 2 / 255
_MOST_CHANGE, _FREE_CHANGE = 4.0, 0.05  # times the input's local contrast, plus so much
_BORDER, _MOST_UNSURE_CHANGE = 16, 35 / 255  # pixels of the pass; on the pixel scale
_WINDOW = 13, 13
# Between these shares of a square's energy in one frequency, texture comes to count as stripes.
_STRIPES, _NEW_STRIPES = (0.37, 0.47), (0.35, 0.5)
_MOST_STRIPE_MISFIT, _MOST_STRIPE_CHANGE = 4.5 / 255, 1.2  # the second is times the contrast
_SQUARE, _FAINT_STRIPES = 32, 3 / 255


def smeared_share(smear: SmearMap, shrink: float) -> np.ndarray:
    """Return 1 at and near a sure smear, down to 0 where the picture is best left as it is."""
    sure = length_of(smear.doubled) - _DOUBT * (1 - smear.agreement) * smear.error
    length = cv2.dilate(sure, np.ones((5, 5))) * np.float32(shrink)
    return cv2.blur(_ramp(length, *_SHORT_SMEARS), (3, 3))


def plausible_share(
    operator: SmearOperator,
    blurred: np.ndarray,
    change: np.ndarray,
    coarse_shape: tuple[int, int],
    is_rough: bool,
) -> np.ndarray:
    """Return 1 where a correction is plausible, down to 0 where it is wrong or rings.

    A true deconvolution changes the picture much, yet gives back the input when blurred again.
    Ringing can do that too, but it is far stronger than the contrast that the input has there.
    Both tests are stricter on stripes, such as railings, whose flow can be off by a whole period.

    Parameters
    ----------
    coarse_shape
        The first pass's shape, at which stripes must show as well.
    is_rough
        Whether the smear is only roughly known, which limits the change everywhere.
    """
    misfit = operator.apply(operator.padded(blurred + change)) - blurred
    detail = blurred - cv2.blur(blurred, _WINDOW)
    misfit, size, contrast = (
        cv2.blur(each * each, _WINDOW).clip(1e-12) for each in (misfit, change, detail)
    )
    share = 1 - _ramp(misfit / (size + _NOISE**2), *_MISFITS)
    share *= np.minimum(np.square(_MOST_CHANGE * np.sqrt(contrast) + _FREE_CHANGE) / size, 1)
    limit = np.minimum(_MOST_UNSURE_CHANGE / np.sqrt(size), 1)
    if not is_rough:  # near the border it is rough in any case, with part of it out of view
        limit[_BORDER:-_BORDER, _BORDER:-_BORDER] = 1
    seen, added = (_regularity(each, coarse_shape) for each in (detail, change))
    for stripes, allowed in (
        (_ramp((seen + added) / 2, *_STRIPES), _MOST_STRIPE_MISFIT**2 / misfit),
        (_ramp(added, *_NEW_STRIPES), _MOST_STRIPE_CHANGE**2 * contrast / size),
    ):
        share *= 1 - stripes * (1 - np.minimum(allowed, 1))
    return cv2.blur(share * limit, _WINDOW)


def _regularity(picture: np.ndarray, coarse_shape: tuple[int, int]) -> np.ndarray:
    """Return the lesser `_peak_share` of two scales, since one edge can fill a fine square."""
    fine = _peak_share(picture)
    if coarse_shape == picture.shape:
        return fine
    coarse = _peak_share(resized(picture, coarse_shape))
    return np.minimum(fine, cv2.resize(coarse, picture.shape[::-1]))


def _peak_share(picture: np.ndarray) -> np.ndarray:
    """Return the largest share of the energy that one frequency has in a square near each pixel."""
    step, (height, width) = _SQUARE // 2, picture.shape
    margins = [(step // 2, step // 2 + -side % step) for side in picture.shape]
    squares = sliding_window_view(np.pad(picture, margins), (_SQUARE, _SQUARE))[::step, ::step]
    taper = np.sqrt(np.sin(np.pi * (np.arange(_SQUARE, dtype=np.float32) + 0.5) / _SQUARE))
    window = np.outer(taper, taper)
    spectra = fft.rfft2(squares * window)
    power = np.square(spectra.real) + np.square(spectra.imag)
    power[..., step:, 0] = 0  # these mirror the frequencies above them
    faint = _FAINT_STRIPES**2 * np.square(window).sum() * _SQUARE**2 / 2
    shares = power.max(axis=(2, 3)) / (power.sum(axis=(2, 3)) + faint)
    shares = cv2.dilate(shares, np.ones((3, 3)))
    return cv2.resize(shares, None, None, step, step)[:height, :width]


def _ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return ((values - low) / (high - low)).clip(0, 1)

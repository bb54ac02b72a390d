"""How much of a motion correction is applied at each place.

Both shares change smoothly with the pictures, so a correction fades in and out without flicker.
"""

import cv2
import numpy as np

from tvideo.blur.smear import SmearOperator
from tvideo.methods.learned.smears import SmearMap, length_of

_SHORT_SMEARS = 0.9, 1.8  # pixels of the frame, between which a correction fades in
_DOUBT = 0.5  # times the field's error, which is taken off a smear that the flow does not confirm
_MISFITS = 1.0, 2.5  # of the correction's energy, between which it fades out
_NOISE = 2 / 255
_MOST_CHANGE, _FREE_CHANGE = 2.2, 0.05  # times the input's local contrast, plus so much
_WINDOW = 13, 13


def smeared_share(smear: SmearMap, shrink: float) -> np.ndarray:
    """Return 1 at and near a sure smear, down to 0 where the picture is best left as it is."""
    sure = length_of(smear.doubled) - _DOUBT * (1 - smear.agreement) * smear.error
    length = cv2.dilate(sure, np.ones((5, 5))) * np.float32(shrink)
    return cv2.blur(_ramp(length, *_SHORT_SMEARS), (3, 3))


def plausible_share(operator: SmearOperator, blurred: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return 1 where a correction is plausible, down to 0 where it is wrong or rings.

    A true deconvolution changes the picture much, yet gives back the input when blurred again.
    Ringing can do that too, but it is far stronger than the contrast that the input has there.
    """
    misfit = operator.apply(operator.padded(blurred + change)) - blurred
    detail = blurred - cv2.blur(blurred, _WINDOW)
    misfit, size, contrast = (
        cv2.blur(each * each, _WINDOW).clip(1e-12) for each in (misfit, change, detail)
    )
    agreement = 1 - _ramp(misfit / (size + _NOISE**2), *_MISFITS)
    calm = np.minimum(np.square(_MOST_CHANGE * np.sqrt(contrast) + _FREE_CHANGE) / size, 1)
    return cv2.blur(agreement * calm, _WINDOW)


def _ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return ((values - low) / (high - low)).clip(0, 1)

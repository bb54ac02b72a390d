"""A few numbers that sum up a frame's blur field, and the shutter that follows from them."""

import numpy as np

from tvideo.estimation.field.reading import BlurField

SUMMARY = np.dtype(
    [
        ("smeared", "f2"),  # the share of the scene whose smear is beyond doubt
        ("slight", "f2"),  # the same for any smear, however short it is
        ("long", "f2"),  # the same for long smears alone
        ("smear", "f2"),  # the length in pixels of the longer smears
        ("direction", "f2", 2),  # the mean smear, at twice its angle
        ("unsure", "f2"),  # the share of the scene of which neither "sharp" nor "smeared" is sure
        ("shutter", "f2"),  # the smear over the flow, where the two point the same way
        ("shutter_weight", "f2"),  # the evidence for that, from 0 to 1
        ("defocus", "f2"),  # as in `BlurField`
        ("overlay", "f2"),  # the share of the frame that holds sharp graphics
    ]
)

# These part the smears that people see from the slight ones in all footage that counts as sharp.
# They were chosen on real clips of both kinds. Each pair is pixels, and times the field's error.
_PLAIN, _SHORT = (5, 0.6), (1.5, 2.5)
_BRIEF_SHUTTER, _BRIEF_LENGTH = 0.4, 9  # a smear below both is that of a short exposure
_OPEN_SHUTTER, WIDESPREAD = 0.55, 0.25  # a short smear needs this shutter, and this share
_LONG_FROM = 7, 12  # pixels, between which a smear comes to count as long
_UNSURE_ERROR = 2.5  # pixels


def summary_of(field: BlurField) -> np.ndarray:
    """Return the `SUMMARY` of a field."""
    summary, scene, length = np.zeros((), SUMMARY), 1 - field.overlay + 1e-4, field.length
    speed = np.hypot(field.velocity[..., 0], field.velocity[..., 1]) + 1e-6
    is_smeared, is_short = (length > a + b * field.smear_error for a, b in (_PLAIN, _SHORT))
    is_smeared &= (length > _BRIEF_SHUTTER * speed) | (length > _BRIEF_LENGTH)
    summary["slight"] = np.mean(scene * is_short)
    is_short &= length > _OPEN_SHUTTER * speed
    if np.mean(scene * is_short) > WIDESPREAD:
        is_smeared |= is_short
    is_unsure = ~is_smeared & (field.smear_error > _UNSURE_ERROR)
    smeared = scene * is_smeared + 1e-4 * scene * (length > _SHORT[0]) + 1e-9
    summary["smeared"], summary["unsure"] = smeared.mean(), np.mean(scene * is_unsure)
    summary["long"] = np.mean(smeared * np.interp(length, _LONG_FROM, (0, 1)))
    summary["smear"] = weighted_quantile(length, smeared, 0.6)
    summary["direction"] = np.tensordot(smeared, field.smear, 2) / smeared.sum()

    alignment = np.sum(field.smear * field.velocity, axis=2) / (speed * length + 1e-6)
    weight = smeared * alignment.clip(0) ** 8 / (1 + (8 * (field.smear_error + 0.3) / speed) ** 2)
    summary["shutter"] = min(weighted_quantile(length / speed, weight + 1e-12), 2)
    summary["shutter_weight"] = weight.mean()

    weight = scene / (field.defocus_error / (1 + field.defocus) + 0.02) ** 2
    summary["defocus"] = weighted_quantile(field.defocus, weight)
    summary["overlay"] = np.mean(field.overlay > 0.5)
    return summary


def pooled_shutter(summaries: np.ndarray) -> float:
    """Return the exposure, in frame periods, that best explains the smears of several frames."""
    weights = summaries["shutter_weight"].astype(float)
    if weights.sum() < 1e-3:
        return 0.0
    return min(weighted_quantile(summaries["shutter"].astype(float), weights), 1.0)


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float = 0.5) -> float:
    """Return the value below which `share` of the weight lies."""
    order = np.argsort(values, axis=None)
    below = np.cumsum(weights.ravel()[order], dtype=float)
    return float(values.ravel()[order[np.searchsorted(below, share * below[-1])]])

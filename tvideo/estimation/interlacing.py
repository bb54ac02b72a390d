"""Telling progressive, interlaced and telecined video apart by their pixels, whatever the tags say.

Each frame's even and odd rows are reduced to two small pictures at the same places. The two are
alike if they show the same moment. In interlaced video they differ, and each is much closer to the
field next to it in time than to the one three fields away. In telecined film, a field that does not
match its own frame's other field matches one of a neighbouring frame.
"""

from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

FieldOrder = Literal["tff", "bff"]

_SMALLEST_SIDE, _COLUMNS_READ, _REDUCED_SIZE = 32, 256, (64, 64)
# One binomial filter, split into its taps on even and on odd rows.
_EVEN_TAPS, _ODD_TAPS = np.array([[1, 28, 70, 28, 1], [8, 56, 56, 8, 0]], np.float32) / 128
_FLOOR = (0.1 / 255) ** 2  # a smaller mean squared difference is rounding
_MATCH = 0.2  # fields show one moment if they differ by under this fraction of what others do
# A field three steps away differs 9 times as much as the next one if the motion is slow, and
# about twice as much if it is fast. In progressive video the two differ equally.
_LEAST_ASYMMETRY = 1.35
# An interlaced frame's own fields differ about as much as any two that follow each other. Doubled
# rows that move up or down are asymmetric too, but their fields differ far less.
_LEAST_OWN = 0.4
# The fractions of the frames with evidence that must be combed or mixed, and the fewest such
# frames. 2:3 pulldown mixes two pictures in 40% of its frames.
_INTERLACED_SHARE, _TELECINE_SHARE, _FEWEST_FRAMES = 0.4, 0.2, 2


@dataclass(frozen=True)
class ScanType:
    """How the pictures of a shot lie in its frames.

    Attributes
    ----------
    field_order
        Whether the top or the bottom field comes first; None for progressive frames.
    pulldown
        For telecined film, a digit for each field in time order: 1 if it begins a new picture,
        and 0 if it belongs to the same one as the field before it. Otherwise empty.
    """

    field_order: FieldOrder | None = None
    pulldown: str = ""

    def __str__(self) -> str:
        if self.field_order is None:
            return "progressive"
        first = "top" if self.field_order == "tff" else "bottom"
        return f"{'telecine' if self.pulldown else 'interlaced'}, {first} field first"

    def pictures(self, count: int) -> np.ndarray:
        """Return which picture the earlier and the later field of each of `count` frames show."""
        if self.pulldown:
            return np.cumsum(np.array(list(self.pulldown), int)).reshape(-1, 2) - 1
        return np.arange(2 * count).reshape(-1, 2) // (1 if self.field_order else 2)

    def of_frames(self, span: slice) -> "ScanType":
        """Return the scan type of some of the frames, taken by themselves."""
        rest = self.pulldown[2 * span.start + 1 : 2 * span.stop]
        return ScanType(self.field_order, rest and "1" + rest)


def reduced_fields(luma: np.ndarray) -> np.ndarray | None:
    """Return a frame's even and odd rows as two small pictures; None if it is too small to tell."""
    if min(luma.shape) < _SMALLEST_SIDE:
        return None
    some = luma[: len(luma) // 2 * 2, :: max(luma.shape[1] // _COLUMNS_READ, 1)]
    fields = [
        cv2.filter2D(np.ascontiguousarray(some[parity::2]), -1, taps[:, None])[2:-2]
        for parity, taps in enumerate((_EVEN_TAPS, _ODD_TAPS))
    ]
    rows, columns = map(min, fields[0].shape, _REDUCED_SIZE)
    return np.stack([cv2.resize(f, (columns, rows), interpolation=cv2.INTER_AREA) for f in fields])


def field_differences(earlier: np.ndarray | None, now: np.ndarray | None) -> np.ndarray:
    """Compare the `reduced_fields` of a frame and of the one before it.

    Returns the mean squared differences between the frame's own two fields, between its even and
    the earlier odd one, and between its odd and the earlier even one. NaN stands for unknown.
    """
    differences = np.full(3, np.nan)
    if now is not None:
        differences[0] = np.mean((now[0] - now[1]) ** 2)
        if earlier is not None:
            differences[1:] = np.mean((now - earlier[::-1]) ** 2, axis=(1, 2))
    return differences + _FLOOR


def scan_type(differences: np.ndarray, tagged: FieldOrder | None) -> ScanType:
    """Judge a shot by its frames' `field_differences`. Where nothing moves, the tag decides."""
    own, before = differences[:, 0], differences[:, 1:].copy()
    before[0] = np.nan  # that frame lies across a cut
    sides = np.stack([before, np.roll(before, -1, axis=0)])  # (side, frame, pairing)
    is_clean = (own < _MATCH * sides.min(axis=2)).any(axis=0)
    leaning = np.nansum(np.log(before[:, 1] / before[:, 0]))
    order: FieldOrder = "tff" if leaning > 0 else "bff"
    near, far = np.moveaxis(sides if order == "tff" else sides[..., ::-1], 2, 0)
    # (side, frame): the field on that side has a partner there, and the other field has none.
    matches = near < _MATCH * np.minimum(own, far)
    # A match on one side alone is also what interlaced video shows when the camera jolts.
    is_mixed = (matches | np.isnan(near)).all(axis=0) & matches.any(axis=0)
    is_combed = np.nansum(far, axis=0) > _LEAST_ASYMMETRY * np.nansum(near, axis=0)
    is_combed &= ~is_clean & ~is_mixed & (own > _LEAST_OWN * np.fmin(*near))
    clean, mixed, combed = is_clean.sum(), is_mixed.sum(), is_combed.sum()
    evidence = clean + mixed + combed
    if combed >= max(_INTERLACED_SHARE * evidence, _FEWEST_FRAMES):
        return ScanType(order)
    if mixed >= max(_TELECINE_SHARE * evidence, _FEWEST_FRAMES):
        is_split = ~is_clean & (matches.any(axis=0) | (is_combed & _is_amid(is_combed)))
        continues = matches[0] & is_split | np.roll(matches[1] & is_split, 1)
        digits = np.stack([~continues, is_split], axis=1).ravel().astype(int)
        return ScanType(order, "".join(map(str, digits)))
    return ScanType(None if clean >= _FEWEST_FRAMES else tagged)


def _is_amid(flags: np.ndarray) -> np.ndarray:
    """Return where a flag's neighbour is set too, as in a stretch of video within a film."""
    padded = np.pad(flags, 1)
    return padded[:-2] | padded[2:]

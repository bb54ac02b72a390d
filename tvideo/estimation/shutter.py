"""From the blur fields of a shot's sampled frames to the motion blur of each of its frames."""

from typing import NamedTuple

import numpy as np

from tvideo.estimation.echo import echo_shutter
from tvideo.estimation.field.summary import WIDESPREAD, pooled_shutter

_WINDOW = 15  # frames to each side, over which the samples are pooled
# The shares of the picture between which the correction fades in: with any plain smear, and with a
# long one, such as that of a hand. They lie above what real sharp clips show by chance.
_SMEARED_SHARES, _LONG_SHARES = (0.1, 0.2), (0.004, 0.01)
_USUAL_SHUTTER = 0.5  # is assumed where the smear has nothing to do with the flow
_ECHO_RANGE = 0.55, 1.6  # times the field's shutter, within which the echo's is believed
_ENOUGH_WEIGHT = 0.05  # with less evidence, a window takes the shutter of the whole shot


class MotionBlur(NamedTuple):
    """The motion blur of each frame. `Timeline` describes the attributes."""

    shutter: np.ndarray
    trust: np.ndarray
    seen_smear: np.ndarray
    smeared_share: np.ndarray
    direction: np.ndarray


def motion_over_time(records: np.ndarray) -> MotionBlur:
    """Return the motion blur of one shot's frames, from their `scan.RECORD`s."""
    count, read = len(records), np.flatnonzero(records["has_field"])
    if not len(read):
        none = np.zeros(count)
        return MotionBlur(none, none, none, none, np.zeros((count, 2)))
    usual, rows = _shutter(records, 0)[0] or _USUAL_SHUTTER, []
    for frame in read:
        near = records[max(frame - _WINDOW, 0) : frame + _WINDOW + 1]
        shutter, is_echo = _shutter(near, _ENOUGH_WEIGHT)
        fields = near["field"][near["has_field"]]
        shares, slight = fields["smeared"].astype(float), fields["slight"].mean(dtype=float)
        # A slight smear counts where the echo confirms it.
        share = max(shares.mean(), slight * (is_echo and slight > WIDESPREAD))
        length = np.average(fields["smear"].astype(float), weights=shares + 1e-9)
        direction = np.average(fields["direction"].astype(float), 0, shares + 1e-9)
        long = fields["long"].mean(dtype=float)
        trust = max(
            np.interp(share, _SMEARED_SHARES, (0, 1)), np.interp(long, _LONG_SHARES, (0, 1))
        )
        rows.append([shutter or usual, trust, length, share, *direction])
    shutters, trusts, lengths, shares, *directions = (
        np.interp(np.arange(count), read, column) for column in np.transpose(rows)
    )
    return MotionBlur(shutters * (trusts > 0), trusts, lengths, shares, np.transpose(directions))


def _shutter(records: np.ndarray, least_weight: float) -> tuple[float, bool]:
    """Return the shutter of some frames, 0 if they do not tell, and whether the echo gave it."""
    fields = records["field"][records["has_field"]]
    has_evidence = fields["shutter_weight"].sum(dtype=float) > least_weight
    rough = pooled_shutter(fields) if has_evidence else 0.0
    exact = echo_shutter(records["echo"], records["echo_weight"])
    is_echo = exact > 0 and (not rough or _ECHO_RANGE[0] < exact / rough < _ECHO_RANGE[1])
    return exact if is_echo else rough, is_echo

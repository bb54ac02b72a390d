"""Fixing timestamps that repeat, stray or start again, with the sound kept in step.

A frame whose stamp is wrong is put between its neighbours, and no other frame moves. Where the
clock itself starts again or leaps, the recording that follows is moved whole, with its sound.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tvideo.media.movie.packets import Packets

Shifts = tuple[tuple[int, float], ...]  # seconds to add to a stream, from each byte position on

_LONGEST_STRAY = 12  # the most consecutive frames that are taken for stray timestamps
_BREAK = 0.5  # seconds by which sound must jump to belong to another recording
# A jump of this many seconds is a new recording. Without sound to confirm it, the limit is higher,
# since a short jump may be a pause.
_LEAP, _SILENT_LEAP = 1.0, 10.0
_PADDING = 0.15  # seconds by which encoders make a recording's sound outlast its picture
_TOLERANCE = 0.03
_LEAST_RISING = 0.6  # with a smaller share of rising steps, the stamps tell no frame rate
_LEAST_ROOM = 0.75  # strays are restamped only where they get this share of their usual time
_MATCHED_PACKETS = 100
_MOST_SHIFTS = 1000  # they must fit on ffmpeg's command line


def usual_step(times: np.ndarray, otherwise: float) -> float:
    steps = np.diff(times)
    rising = steps[steps > 0]
    return float(np.median(rising)) if len(rising) > _LEAST_RISING * len(steps) else otherwise


def fixed_stamps(stamps: np.ndarray, step: float) -> np.ndarray:
    """Replace missing, stray and repeated stamps. The result falls only where a clock restarts."""
    times, numbers = stamps.astype(float), np.arange(len(stamps))
    if (missing := np.isnan(times)).all():
        return numbers * step
    known = np.maximum.accumulate(np.where(missing, np.argmin(missing), numbers))
    times = times[known] + (numbers - known) * step
    for last in np.flatnonzero(np.diff(times) < 0):
        if times[last + 1] < times[last]:
            _replace_strays(times, int(last), step)
    edges = np.flatnonzero(np.diff(np.diff(times) == 0, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        _spread(times, first, last + 1, step)
    return times


def _replace_strays(times: np.ndarray, last: int, step: float) -> None:
    """Restamp the fewest frames around a backward step after `last` that fit between neighbours."""
    for count in range(1, _LONGEST_STRAY + 1):
        wanted = (count + 1) * step
        lows = range(max(last - count, 0), min(last + 1, len(times) - count - 1))
        rooms = {low: times[low + count + 1] - times[low] for low in lows}
        if fits := [low for low in lows if rooms[low] > (_LEAST_ROOM * wanted if count > 1 else 0)]:
            low = min(fits, key=lambda low: abs(rooms[low] - wanted))
            times[low : low + count + 2] = times[low] + np.linspace(0, rooms[low], count + 2)
            return
    # These frames are too few to be a recording, and must not set the clock for the rest.
    if last < 2:
        times[: last + 1] = times[last + 1] - step * np.arange(last + 1, 0, -1)


def _spread(times: np.ndarray, start: int, stop: int, step: float) -> None:
    """Spread frames that share a stamp over the gap before or after them, whichever suits."""
    count, shared = stop - start, times[start]
    before = min((shared - times[start - 1]) / count, step) if start else 0
    after = (times[stop] - shared) / count if stop < len(times) else 0
    after = min(after, step) if after > 0 else step
    if before > 0.95 * after:
        times[start:stop] = shared - before * np.arange(count)[::-1]
    else:
        times[start:stop] = shared + after * np.arange(count)


@dataclass(frozen=True)
class _Run:
    """Audio packets with a continuous clock, and the recording that they belong to."""

    span: slice
    recording: int
    start: float
    end: float


def align(
    stamps: np.ndarray,
    places: np.ndarray,
    step: float,
    sounds: Mapping[int, Packets],
    closes_leaps: bool,
) -> tuple[np.ndarray, dict[int, Shifts]]:
    """Return rising times for the frames, and the shifts that keep `sounds` in step with them.

    `places` are the frames' byte positions, by which sound is matched to a recording.
    """
    times = fixed_stamps(stamps, step)
    steps = {n: float(np.median(sound.durations)) * sound.unit for n, sound in sounds.items()}
    steps = {n: steps[n] or usual_step(sounds[n].times, 0.02) for n in sounds}
    heard = {n: fixed_stamps(sound.times, steps[n]) for n, sound in sounds.items()}
    starts = _recordings(times, step, list(heard.values()), closes_leaps)
    runs = {n: _runs(heard[n], sounds[n].places, steps[n], times, places, starts) for n in sounds}
    offsets = [0.0]
    for number, start in enumerate(starts[1:], start=1):
        offset = times[start - 1] + step - times[start]
        overlaps = [
            old.end - new.start - offset
            for each in runs.values()
            for old, new in pairwise(each)
            if (old.recording, new.recording) == (number - 1, number)
        ]
        # The picture is held until the earlier recording's sound has ended.
        if (overlap := max(overlaps, default=0)) > _PADDING:
            offset += math.ceil(overlap / step) * step
        offsets.append(offsets[-1] + offset)
    shifts = {n: _shifts(sounds[n], heard[n], runs[n], offsets) for n in sounds}
    return times + np.repeat(offsets, np.diff([*starts, len(times)])), shifts


def _recordings(
    times: np.ndarray, step: float, heard: list[np.ndarray], closes_leaps: bool
) -> list[int]:
    """Return the first frame of each recording."""
    steps = np.diff(times)
    is_break = steps <= 0
    if closes_leaps:
        for last in np.flatnonzero(steps > max(_LEAP if heard else _SILENT_LEAP, 10 * step)):
            middle = (times[last] + times[last + 1]) / 2
            is_break[last] = all(np.abs(sound - middle).min() > _LEAP / 4 for sound in heard)
    return [0, *(np.flatnonzero(is_break) + 1).tolist()]


def _runs(
    heard: np.ndarray,
    heard_at: np.ndarray,
    step: float,
    times: np.ndarray,
    places: np.ndarray,
    starts: list[int],
) -> list[_Run]:
    """Split a sound at the breaks in its clock, and assign each run to a recording.

    Sound is stored near its frames, so a run goes with the nearby recording whose clock it matches.
    """
    steps, stops = np.diff(heard), [*starts[1:], len(times)]
    edges = [0, *(np.flatnonzero((steps <= 0) | (steps > step + _BREAK)) + 1).tolist(), len(heard)]
    frame_step = usual_step(times, step)
    places, runs = np.maximum.accumulate(places), list[_Run]()
    for first, stop in pairwise(edges):
        # Quiet sound is stored late, in batches, so its first packet alone would mislead.
        opening = slice(first, min(stop, first + _MATCHED_PACKETS))
        frames = np.maximum(np.searchsorted(places, heard_at[opening], "right") - 1, 0)
        here = int(np.searchsorted(starts, frames[0], "right")) - 1
        least = runs[-1].recording + (heard[first] <= heard[first - 1]) if runs else 0
        nearby = range(max(here - 1, least), min(here + 2, len(starts)))
        nearest = {n: np.clip(frames, starts[n], stops[n] - 1) for n in nearby}
        misses = {
            n: float(np.mean(abs(times[f] - heard[opening]) + abs(f - frames) * frame_step))
            for n, f in nearest.items()
        }
        recording = min(misses, key=misses.__getitem__, default=runs[-1].recording if runs else 0)
        if runs and heard[first] > runs[-1].end - _BREAK and misses.get(recording, 0) > 4 * _BREAK:
            recording = runs[-1].recording  # a glitch in the clock, far from any join
        runs.append(_Run(slice(first, stop), recording, heard[first], heard[stop - 1] + step))
    return runs


def _shifts(sound: Packets, heard: np.ndarray, runs: list[_Run], offsets: list[float]) -> Shifts:
    wanted, end, drift = np.nan_to_num(heard - sound.times), -math.inf, 0.0
    for old, run in zip([None, *runs], runs, strict=False):
        drift = drift if old and old.recording == run.recording else 0.0
        if (overlap := end - run.start - offsets[run.recording] - drift) > _BREAK:
            drift += overlap  # only the sound's clock restarted
        wanted[run.span] += offsets[run.recording] + drift
        end = run.end + offsets[run.recording] + drift
    tolerance = _TOLERANCE
    while True:
        shifts = [(0, 0.0)]
        for number in np.flatnonzero(np.abs(np.diff(wanted, prepend=0)) > 1e-9):
            if abs(wanted[number] - shifts[-1][1]) > tolerance:
                shifts.append((int(sound.places[number]), round(float(wanted[number]), 6)))
        if len(shifts) <= _MOST_SHIFTS:
            return tuple(shifts[1:])
        tolerance *= 2

"""Merging a run of frames into one picture, by aligning each to a reference frame.

Notes
-----
The merge is Fourier burst accumulation (Delbracio and Sapiro, 2015) in overlapping patches: at each
frequency, frames count by a power of their magnitude, since blur only ever takes magnitude away.
Where an aligned frame still differs from the reference, the reference stands in for it.
"""

import math
from collections.abc import Iterator
from itertools import chain

import cv2
import numpy as np
from scipy import fft

from tvideo.estimation.flow import (
    destinations,
    optical_flow,
    resized,
    resized_flow,
    sampled,
    stays_inside,
    warped,
)
from tvideo.frames.base import Frames, Shape, Tile
from tvideo.frames.luma import brightness, white_level
from tvideo.frames.pixels import to_float
from tvideo.frames.stage import Block, Input, Stage, Staged
from tvideo.options import Chunks

RADIUS = 12  # frames to each side; further ones seldom still align

_FLOW_PIXELS = 960 * 540
_PATCH = 64  # the side of a patch, in pixels of the source
# The power and the reference's weight in `accumulated`: for frames whose blur differs, and for
# those that were already merged with their neighbours. Both were chosen on real handheld clips.
_WEIGHTING, _WEIGHTING_OF_MERGED = (16, 1), (4, 8)
_LARGEST_RATIO = 10  # of a frame's magnitude to the reference's
_NOISE_FLOOR = 2  # this many times the noise's magnitude is added to each magnitude
# A frame stops counting where its smoothed difference from the reference exceeds a tolerance. These
# are that tolerance's fixed part, its multiple of the noise, and the smoothing's sigma.
_MISMATCH, _MISMATCH_BY_NOISE, _SMOOTHING = 13 / 255, 0.5, 1.5
_BYTES_PER_VALUE = 160  # for each value of the result: four overlapping patches' sums, and a frame


class Burst(Stage):
    """Merge all frames of the source onto frame `reference`, as one frame of `size`."""

    name, whole_frames = "burst", True

    def __init__(
        self, reference: int, size: tuple[int, int], noise: float, dtype: np.dtype, are_merged: bool
    ) -> None:
        self._weighting = _WEIGHTING_OF_MERGED if are_merged else _WEIGHTING
        self._reference, self._size, self._noise, self.dtype = reference, size, noise, dtype

    def shape(self, source: Shape) -> Shape:
        return 1, source[1], *self._size

    def read_span(self, span: slice, count: int) -> slice:
        return slice(0, count)

    def read_size(self, chunks: Chunks) -> Chunks:
        return 4 * RADIUS + 2, *self._size  # the planner clips this to the source's size

    def peak_bytes(self, source: Frames, chunks: Chunks) -> float:
        work = _BYTES_PER_VALUE * source.shape[1] * math.prod(self._size)
        return math.prod(source.shape) * source.dtype.itemsize + work

    def inputs(self, frames: Staged, span: slice, tile: Tile) -> list[Input]:
        return [Input(frames.source, slice(0, frames.source.shape[0]), frames.source.whole_frame)]

    def apply(self, pixels: np.ndarray, block: Block) -> Iterator[np.ndarray]:
        side = 2 * round(_PATCH * self._size[1] / pixels.shape[3] / 2)
        unit = white_level(brightness(pixels[self._reference], None))
        noise = self._noise / unit * side / _PATCH  # interpolation raises its spectrum
        aligned = (frame / unit for frame in self._aligned(pixels, max(unit, 1)))
        yield unit * accumulated(aligned, side, noise, *self._weighting)

    def _aligned(self, pixels: np.ndarray, white: float) -> Iterator[np.ndarray]:
        """Yield the reference at the result's size, and then each other frame moved onto it."""
        own, shape = self._reference, pixels.shape[2:]
        scale = min(math.sqrt(_FLOW_PIXELS / math.prod(shape)), 1)
        grid = tuple(math.ceil(side * scale) for side in shape)
        lumas = [resized(brightness(frame, None) / np.float32(white), grid) for frame in pixels]
        reference = self._moved(pixels[own], np.zeros((*grid, 2), np.float32))
        yield reference
        tolerance = math.hypot(_MISMATCH, _MISMATCH_BY_NOISE * self._noise / white)
        for numbers in range(own - 1, -1, -1), range(own + 1, len(pixels)):
            flow = np.zeros((*grid, 2), np.float32)
            for number in numbers:
                # Follow the motion from frame to frame, and then take out what has drifted.
                flow += warped(optical_flow(lumas[number - numbers.step], lumas[number]), flow)
                inside = stays_inside(flow)
                seen = lumas[own] + inside * (warped(lumas[number], flow) - lumas[own])
                drift = optical_flow(lumas[own], seen)
                flow = drift + warped(flow, drift)
                trust = cv2.resize(
                    match_of(lumas[own], lumas[number], flow, tolerance), self._size[::-1]
                )
                yield reference + trust * (self._moved(pixels[number], flow) - reference)

    def _moved(self, frame: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Return a frame at the result's size, sampled where a flow on any grid points to."""
        scale = np.divide(frame.shape[1:], self._size, dtype=np.float32)[::-1]
        places = (destinations(resized_flow(flow, self._size)) + 0.5) * scale - 0.5
        planes = to_float(frame).astype(np.float32, copy=False)
        return np.stack([sampled(plane, places, cv2.INTER_LANCZOS4) for plane in planes])


def match_of(own: np.ndarray, other: np.ndarray, flow: np.ndarray, tolerance: float) -> np.ndarray:
    """Return 1 where a flow leads to the same picture, down to 0 where it differs or ends."""
    difference = cv2.GaussianBlur(warped(other, flow) - own, (0, 0), _SMOOTHING)
    mismatch = cv2.GaussianBlur(difference**2, (0, 0), 2 * _SMOOTHING)
    return np.exp(-mismatch / tolerance**2) * cv2.erode(stays_inside(flow), np.ones((5, 5)))


def accumulated(
    frames: Iterator[np.ndarray], side: int, noise: float, power: int, own_weight: int = 1
) -> np.ndarray:
    """Merge aligned (channel, y, x) frames, the reference first, in patches of this side.

    Another frame's weight is its magnitude over the reference's, to the given `power`.
    """
    reference = next(frames)
    # Noise alone must not make one frame count more than another.
    floor = _NOISE_FLOOR * max(noise, 1e-4) * side / 2
    spectra = (fft.rfft2(_patches(frame, side)) for frame in chain([reference], frames))
    sums = next(spectra)
    first = _magnitude(sums) + floor
    sums, weights = own_weight * sums, np.full_like(first, own_weight)
    for each in spectra:
        weight = cv2.pow(np.minimum((_magnitude(each) + floor) / first, _LARGEST_RATIO), power)
        each *= weight
        sums += each
        weights += weight
    return _overlap_added(fft.irfft2(sums / weights, (side, side)), reference.shape[1:])


def _magnitude(spectra: np.ndarray) -> np.ndarray:
    """Return each patch's magnitudes, averaged over the channels and over 3 x 3 frequencies."""
    magnitudes = np.abs(spectra).mean(axis=0) if len(spectra) > 1 else np.abs(spectra[0])
    # All patches are filtered as one picture, which is much faster. Each has a row to spare.
    padded = np.concatenate([magnitudes[:, :, -1:], magnitudes, magnitudes[:, :, :1]], axis=2)
    smooth = cv2.blur(padded.reshape(-1, padded.shape[3]), (3, 3), borderType=cv2.BORDER_REFLECT)
    return smooth.reshape(padded.shape)[:, :, 1:-1]


def _patches(frame: np.ndarray, side: int) -> np.ndarray:
    """Return (channel, row, column, y, x): tapered squares that overlap by half."""
    hop = side // 2
    padding = [(0, 0), *((hop, hop + -length % hop) for length in frame.shape[1:])]
    squares = np.lib.stride_tricks.sliding_window_view(
        np.pad(frame, padding, "reflect"), (side, side), (1, 2)
    )
    return squares[:, ::hop, ::hop] * _taper(side)


def _overlap_added(patches: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Undo `_patches`."""
    channels, rows, columns, side, _ = patches.shape
    hop, patches = side // 2, patches * _taper(side)
    frame = np.zeros((channels, rows + 1, hop, columns + 1, hop), np.float32)
    for y, x in np.ndindex(2, 2):
        quarter = patches[..., y * hop : (y + 1) * hop, x * hop : (x + 1) * hop]
        frame[:, y : y + rows, :, x : x + columns] += quarter.swapaxes(2, 3)
    return frame.reshape(channels, (rows + 1) * hop, -1)[
        :, hop : hop + size[0], hop : hop + size[1]
    ]


def _taper(side: int) -> np.ndarray:
    """Return a sine window, whose squares add up to 1 when they overlap by half."""
    line = np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side)
    return np.outer(line, line)

"""Point-spread functions: true convolution kernels that sum to 1, centred at index n // 2."""

import math

import numpy as np

from tvideo.errors import InputError

MAX_RADIUS = 512  # pixels from the centre; far above any blur that can be undone
_SUBSAMPLES = 16


def gaussian(sigma: float, radius: int | None = None) -> np.ndarray:
    """Return a Gaussian kernel that ends `radius` from its centre, by default at four sigma."""
    halo = _checked_halo(4 * sigma if radius is None else radius)
    # A tiny sigma overflows, which correctly leaves only the centre tap.
    with np.errstate(over="ignore"):
        taps = np.exp(-0.5 * (np.arange(-halo, halo + 1) / sigma) ** 2)
    return _unit_sum(np.outer(taps, taps))


def disk(radius: float) -> np.ndarray:
    """Return a defocus kernel, in which each tap is the area of its pixel that the disk covers."""
    if radius <= 0.5:
        return np.ones((1, 1))
    size = 2 * _checked_halo(radius) + 1
    fine = (np.arange(_SUBSAMPLES * size) + 0.5) / _SUBSAMPLES - size / 2
    rows = [  # by rows of pixels, since the whole fine grid can take 270 MB
        (fine**2 <= radius**2 - row[:, None] ** 2).sum(axis=0).reshape(size, -1).sum(axis=1)
        for row in fine.reshape(size, _SUBSAMPLES)
    ]
    return _unit_sum(np.array(rows))


def motion(length: float, degrees: float) -> np.ndarray:
    """Return a straight motion blur, at an angle counter-clockwise from the x axis on screen.

    Each tap is the length of the line within its pixel, so a horizontal one of odd length is a box.
    """
    halo = _checked_halo(length / 2)
    count = 2 * _SUBSAMPLES**2 * math.ceil(length)
    along = length * ((np.arange(count) + 0.5) / count - 0.5)
    rows = halo + np.rint(-along * math.sin(math.radians(degrees))).astype(int)
    columns = halo + np.rint(along * math.cos(math.radians(degrees))).astype(int)
    taps = np.zeros((2 * halo + 1, 2 * halo + 1))
    np.add.at(taps, (rows, columns), 1)
    return normalised(taps)


def normalised(taps: np.ndarray) -> np.ndarray:
    """Return taps as a kernel with odd sizes, sum 1, no margin of zeros and the same centre."""
    taps = np.asarray(taps, dtype=np.float64)
    if taps.ndim not in (1, 2) or taps.size == 0:
        raise InputError(f"The kernel has shape {taps.shape}; give one table of rows and columns.")
    taps = np.atleast_2d(taps)
    if not np.isfinite(taps).all():
        row, column = np.argwhere(~np.isfinite(taps))[0] + 1
        raise InputError(f"The kernel has NaN or infinity in row {row}, column {column}; fix it.")
    if taps.sum() <= 1e-9 * np.abs(taps).sum():
        raise InputError(
            "The kernel sums to zero or less, so it is no blur; give taps with a positive sum."
        )
    rows, columns = np.nonzero(taps)
    down, across = rows - taps.shape[0] // 2, columns - taps.shape[1] // 2
    halo_y, halo_x = (_checked_halo(np.abs(offsets).max()) for offsets in (down, across))
    kernel = np.zeros((2 * halo_y + 1, 2 * halo_x + 1))
    kernel[down + halo_y, across + halo_x] = taps[rows, columns]
    return _unit_sum(kernel)


def transfer(kernel: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return the kernel's frequency response on a grid of frequencies in cycles per pixel."""

    def phases(frequencies: np.ndarray, size: int) -> np.ndarray:
        turns = np.outer(frequencies, np.arange(size) - size // 2)
        return np.exp(-2j * np.pi * turns).astype(np.result_type(kernel, np.complex64))

    return phases(down, kernel.shape[0]) @ kernel @ phases(across, kernel.shape[1]).T


def _unit_sum(taps: np.ndarray) -> np.ndarray:
    return taps / taps.sum()


def _checked_halo(halo: float) -> int:
    if halo > MAX_RADIUS:
        raise InputError(
            f"The blur reaches {halo:g} pixels from its centre and the limit is {MAX_RADIUS}; "
            "check that its size is in pixels and that it is centred."
        )
    return math.ceil(halo)

"""The covariance of a window's channel slices, measured on patches of RGB or of planar YUV."""

from collections.abc import Sequence

import numpy as np

from tvideo.estimation.spectra import Patches, hann_taper, patch_spectra
from tvideo.frames.yuv import CHROMA, SIDE, YuvFormat, luma_of
from tvideo.methods.windowed.spectral.layout import channel_analysis, mixed, yuv_slices

Corners = Sequence[tuple[int, int]]

# The cubic filter that upsamples chroma when video is decoded to RGB. The taps are its values at
# distances of 1/4, 3/4, 5/4 and 7/4 samples.
_CUBIC = np.array([0.871875, 0.240625, -0.084375, -0.028125])


class PatchCovariance:
    """Keeps the patch spectra of the last `length` frames, with frame n in slot n % length.

    Parameters
    ----------
    corners
        The top left corners of the patches to measure, in the frames that `load` is given.
    """

    def __init__(
        self, patches: Patches, corners: Corners, slices: int, length: int, dtype: np.dtype
    ) -> None:
        self._patches, self._corners = patches, corners
        self._ring = np.empty((slices, length, len(patches.bands.members), 2 * len(corners)), dtype)

    def load(self, frame: np.ndarray, slot: int) -> None:
        mix = channel_analysis(frame, self._ring.dtype)
        slices = mixed(mix, _cut(frame, self._corners, self._patches.size))
        for patches, ring in zip(slices, self._ring, strict=True):
            self._patches.spectra(patches, ring[slot])

    def covariance(self) -> np.ndarray:
        """Return `Patches.covariance` of the loaded frames, in the order of their slots."""
        return self._patches.covariance(self._ring)


class YuvPatchCovariance(PatchCovariance):
    """Measures chroma at its stored size, and predicts its covariance after 2x upsampling."""

    def __init__(
        self, patches: Patches, corners: Corners, length: int, dtype: np.dtype, yuv: YuvFormat
    ) -> None:
        super().__init__(patches, corners, 1, length, dtype)
        self._mix = yuv_slices(yuv).astype(dtype)
        self._size = rows, columns = patches.size[0] // SIDE, patches.size[1] // SIDE
        self._taper, self._imaging = hann_taper(self._size), _imaging(patches, rows, columns)
        self._colour = np.empty((2, self._imaging.shape[1], length, 2 * len(corners)), dtype)

    def load(self, frame: np.ndarray, slot: int) -> None:
        cut = _cut(frame, self._corners, self._size)
        self._patches.spectra(self._mix[0, 0] * luma_of(cut), self._ring[0, slot])
        spectra = patch_spectra(mixed(self._mix[1:, 1:], cut[CHROMA]), self._taper)
        self._colour[:, :, slot].view(spectra.dtype)[...] = spectra.transpose(0, 2, 1)

    def covariance(self) -> np.ndarray:
        products = self._colour @ self._colour.swapaxes(2, 3)
        bands = self._imaging @ products.reshape(*products.shape[:2], -1)
        return np.concatenate([super().covariance(), bands.reshape(2, -1, *products.shape[2:])])


def _cut(frame: np.ndarray, corners: Corners, size: tuple[int, int]) -> np.ndarray:
    """Return the patches at `corners` as an array of shape (channel, patch, y, x)."""
    return np.stack([frame[:, y : y + size[0], x : x + size[1]] for y, x in corners], axis=1)


def _imaging(patches: Patches, rows: int, columns: int) -> np.ndarray:
    """Return the matrix that maps power at each chroma frequency to power in each band.

    Upsampling repeats each frequency as images, which the interpolation filter attenuates.
    """
    bands = patches.bands
    down, across = np.divmod(bands.members, columns + 1)
    power = np.square(SIDE * _response(down / rows) * _response(across / columns))
    mirrored = across > columns // 2
    down, across = np.where(mirrored, -down, down), np.where(mirrored, columns - across, across)
    imaging = np.zeros((len(bands.count), rows, columns // 2 + 1))
    np.add.at(
        imaging, (np.arange(len(bands.count)).repeat(bands.count), down % rows, across), power
    )
    return imaging.reshape(len(imaging), -1) / (bands.count[:, None] * len(patches.corners))


def _response(cycles: np.ndarray) -> np.ndarray:
    """Return the cubic filter's response at frequencies given in cycles per chroma sample."""
    return np.cos(np.pi * np.outer(cycles, np.arange(len(_CUBIC)) + 0.5)) @ _CUBIC

"""The blur written out as the paper's tensors, ``A * X * B``."""

import numpy as np

from tvideo.blur.operator import BlurOperator
from tvideo.blur.stencil import separable_terms
from tvideo.krylov.operator import checked


class BlurTensors:
    """A blur as a sum of T-products ``A * X * B``, with dense NumPy tensors.

    Parameters
    ----------
    operator : BlurOperator
        The blur. Keep it small: each tensor has a frame's side squared, times the depth, entries.

    Attributes
    ----------
    terms : list of (A, B)
        One pair for a separable kernel, and as many as its rank for any other. A blurs along the
        columns and holds both mixes in its tubes. B blurs along the rows.

    Notes
    -----
    The depth runs through the frames of each channel in turn. A T-product is periodic along it,
    so `embed` pads each channel's frames as the boundary says, and `extract` drops the padding.

    Examples
    --------
    >>> import numpy as np
    >>> from tvideo.algebra import tprod
    >>> from tvideo.blur import model, operator, psf
    >>> blur = model.Blur(psf.gaussian(1), "zero", channel_mix=np.array([0.8, 0.1, 0.1]))
    >>> blurring = operator.BlurOperator(blur, (2, 3, 8, 9))
    >>> scene, tensors = np.random.default_rng(0).random((2, 3, 8, 9)), BlurTensors(blurring)
    >>> ((a, b),) = tensors.terms
    >>> video = tensors.extract(tprod(tprod(a, tensors.embed(scene)), b))
    >>> np.allclose(video, blurring.apply(scene))
    True
    """

    def __init__(self, operator: BlurOperator) -> None:
        self._operator, blur = operator, operator.blur
        time, down, across = operator.axes
        self._frames = time.sources(slice(0, time.length))
        depth = operator.range_shape[1] * len(self._frames)
        mix, taps = (np.ones(1) if m is None else m for m in (blur.channel_mix, blur.frame_mix))
        lags = np.add.outer(len(self._frames) * np.arange(len(mix)), np.arange(len(taps)))
        tube = np.bincount((lags.ravel() - len(taps) // 2) % depth, np.kron(mix, taps), depth)
        self.terms = [
            (down.matrix(column)[..., None] * tube, across.matrix(row).T[..., None] * _unit(depth))
            for column, row in separable_terms(blur.kernel)
        ]

    def embed(self, scene: np.ndarray) -> np.ndarray:
        """Return X, of (rows, columns, depth), for a scene of (time, channel, y, x)."""
        scene = checked(scene, self._operator.domain_shape)
        padded = np.where(self._frames[:, None, None, None] >= 0, scene[self._frames], 0)
        return padded.transpose(2, 3, 1, 0).reshape(*scene.shape[2:], -1)

    def extract(self, tensor: np.ndarray) -> np.ndarray:
        """Return the video of (time, channel, y, x) that a sum of ``A * X * B`` holds."""
        frames, channels, rows, columns = self._operator.range_shape
        tensor = checked(tensor, (rows, columns, channels * len(self._frames)))
        first = (len(self._frames) - frames) // 2
        padded = tensor.reshape(rows, columns, channels, -1).transpose(3, 2, 0, 1)
        return padded[first : first + frames]


def _unit(depth: int) -> np.ndarray:
    return np.arange(depth) == 0

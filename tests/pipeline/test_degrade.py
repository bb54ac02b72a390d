from contextlib import contextmanager

import numpy as np
import pytest
import scipy.ndimage

from tests.methods.global_krylov.cases import ROOMY, pixels
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.frames.base import ArrayFrames, cut
from tvideo.options import Options
from tvideo.pipeline.degrade import degrade

KERNEL, TAPS = psf.normalised(np.arange(15.0).reshape(3, 5)), np.array([0.5, 0.3, 0.2])


def degraded(video, blur, **options):
    frames = video if isinstance(video, ArrayFrames) else ArrayFrames(video)
    return degrade(frames, blur, Options(quiet=True, **options), np.dtype("f8"), ROOMY)


@pytest.mark.parametrize(
    ("boundary", "mode"),
    [("open", "reflect"), ("reflect", "reflect"), ("zero", "constant"), ("periodic", "wrap")],
)
def test_without_noise_it_is_the_convolution(boundary, mode, rng):
    video = rng.integers(0, 256, (5, 2, 9, 11), np.uint8)
    expected = scipy.ndimage.convolve(video / 255, TAPS[:, None, None, None] * KERNEL, mode=mode)
    result = degraded(video, Blur(KERNEL, boundary, None, TAPS)).to_dask((2, 4, 5))
    np.testing.assert_allclose(result.compute(), expected, atol=1e-6)


def test_noise_is_white_and_follows_the_seed_not_the_chunks():
    def noise(seed, chunks):
        video = np.zeros((2, 2, 300, 520))
        return degraded(video, Blur(KERNEL), noise=0.1, seed=seed).to_dask(chunks).compute()

    whole = noise(1, (2, 300, 520))
    np.testing.assert_array_equal(noise(1, (1, 170, 333)), whole)
    assert whole.std() == pytest.approx(0.1, rel=0.01)
    parts = [
        whole[0, 0],
        whole[1, 0],
        whole[0, 1],
        whole[0, 0, :, 256:],
        noise(2, (2, 300, 520))[0, 0],
    ]
    correlations = np.corrcoef([part[:256, :256].ravel() for part in parts])
    np.testing.assert_allclose(correlations, np.eye(5), atol=0.02)


@pytest.mark.parametrize("chunks", [None, (2, 5, 7)])
def test_relative_noise_is_exactly_that_share(chunks, rng):
    video = rng.random((3, 3, 9, 11))
    clean = pixels(degraded(video, Blur(KERNEL)))
    noisy = pixels(degraded(video, Blur(KERNEL), relative_noise=0.01, chunks=chunks))
    assert np.linalg.norm(noisy - clean) / np.linalg.norm(clean) == pytest.approx(0.01)


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_the_source_is_read_in_order(boundary, rng):
    spans = []

    class Ordered(ArrayFrames):
        def blocks(self, span, tiles):
            spans.append((span.start, span.stop))
            return super().blocks(span, tiles)

    class Source(ArrayFrames):
        @contextmanager
        def in_order(self, spool=None):
            yield Ordered(self.array)

    result = degraded(Source(rng.random((6, 1, 9, 11))), Blur(KERNEL, boundary, None, TAPS))
    with result.in_order() as ordered:
        for span in cut(6, 2):
            ordered.blocks(span, [result.whole_frame])
    assert spans == [(0, 3), (1, 5), (3, 6)]

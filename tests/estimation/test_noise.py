import numpy as np
import pytest

import tvideo
from tests.scenes import as_bytes, decode, encode, frame_gains, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.estimation.spectra import Patches
from tvideo.methods.windowed.spectral.covariance import PatchCovariance


def noise_found(video, blur, **options):
    return tvideo.restore(video, blur, quiet=True, **options).report


def test_white_noise_adds_its_variance_to_the_diagonal(rng):
    patches = Patches(psf.gaussian(2), 256, 256)
    frames = rng.normal(0.5, 0.1, (2, 1, 256, 256))
    measured = PatchCovariance(patches, patches.corners, 1, 2, frames.dtype)
    for slot, frame in enumerate(frames):
        measured.load(frame, slot)
    mean = np.average(measured.covariance()[0], axis=0, weights=patches.bands.count)
    np.testing.assert_allclose(mean, 0.01 * np.eye(2), atol=4e-4)


@pytest.mark.parametrize("size", [(1, 1), (3, 5000), (64, 64), (1080, 1920), (4320, 7680)])
def test_patches_are_few_and_inside_the_frame(size):
    patches = Patches(psf.gaussian(2), *size)
    corners = np.array(patches.corners)
    assert 1 <= len(corners) * np.prod(patches.size) <= 300_000
    assert corners.min() >= 0
    assert (corners + patches.size <= size).all()


@pytest.mark.parametrize("levels", [1, 3, 10])
@pytest.mark.parametrize("kernel", [psf.gaussian(1.5), psf.disk(3), psf.motion(9, 30)])
def test_white_noise_is_measured(kernel, levels):
    blurred, _ = through_lens(pan(4, 150, 200), kernel, levels / 255)
    assert noise_found(blurred, kernel).noise == pytest.approx(levels / 255, rel=0.1)


@pytest.mark.parametrize(
    "codec",
    [
        "-c:v libx264 -crf 26",
        "-c:v libx265 -crf 26 -x265-params log-level=none",
        "-c:v libvpx-vp9 -b:v 0 -crf 36 -cpu-used 5",
        "-c:v mpeg4 -q:v 4",
        "-c:v mjpeg -strict -1 -q:v 5",
    ],
)
def test_compression_is_found_in_the_pixels_alone(tmp_path, codec):
    kernel = psf.gaussian(2)
    blurred, sharp = through_lens(pan(12, 160, 240), kernel, noise=0)
    pixels = decode(encode(blurred, tmp_path / "clip.mkv", codec))
    error = np.std(pixels / 255 - blurred)
    report = noise_found(pixels, kernel)
    assert report.codec_noise > 0.7 * report.noise
    assert 0.3 * error < report.noise < 1.3 * error
    assert noise_found(as_bytes(blurred), kernel).noise < report.noise / 2
    for method in ("adaptive", "golub-kahan"):
        result = tvideo.restore(pixels, kernel, method=method, quiet=True).video
        assert frame_gains(result, pixels, sharp).min() > 1


def test_deep_video_gains_as_much_as_it_would_in_bytes(tmp_path):
    kernel = psf.disk(4)
    blurred, sharp = through_lens(pan(8, 160, 240), kernel)
    clip = encode(blurred, tmp_path / "deep.mkv", "-c:v libx264 -crf 20 -pix_fmt yuv420p10le")
    deep = np.moveaxis(tvideo.open_video(clip).values, 1, -1)
    fine, coarse = (
        psnr(tvideo.restore(pixels, kernel, method="adaptive", quiet=True).video, sharp)
        for pixels in (deep, as_bytes(deep / 65535))
    )
    assert fine > coarse - 0.1
    assert psnr(tvideo.restore(deep, kernel, quiet=True).video, sharp) > coarse + 0.5


def test_clean_floats_are_not_taken_for_rounded_bytes():
    blurred, _ = through_lens(pan(4, 150, 200), psf.gaussian(1.5), 0.05 / 255)
    assert noise_found(blurred, psf.gaussian(1.5)).noise < 0.15 / 255


def test_the_estimate_survives_a_store(tmp_path):
    blurred, _ = through_lens(pan(8, 112, 144), psf.gaussian(2))
    clip = encode(blurred, tmp_path / "clip.mp4")
    tvideo.convert(clip, tmp_path / "clip.zarr", quiet=True)
    direct, stored = (noise_found(path, "gaussian:2") for path in (clip, tmp_path / "clip.zarr"))
    assert stored.noise == pytest.approx(direct.noise)

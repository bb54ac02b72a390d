import io
import json
from dataclasses import asdict

import numpy as np
import pytest
from PIL import Image
from scipy.signal import fftconvolve
from skimage import data
from skimage.restoration import wiener

import tvideo
from training.camera import through_h264
from tvideo.estimation.blind import estimate_blur
from tvideo.media.kernels import parse_blur
from tvideo.options import Options


def blurred(picture, spec, mode="valid"):
    kernel = parse_blur(spec, Options(), 1).kernel
    return fftconvolve(np.atleast_3d(picture), kernel[..., None], mode, axes=(0, 1))


def as_sample(picture):
    return np.moveaxis(np.atleast_3d(picture), 2, 0) / np.float32(255)


def saved(picture, noise=2):
    noisy = picture + np.random.default_rng(0).normal(0, noise, picture.shape)
    file = io.BytesIO()
    Image.fromarray(noisy.clip(0, 255).round().astype("u1").squeeze()).save(
        file, "JPEG", quality=85
    )
    return as_sample(Image.open(file))


def assert_found(estimate, kind, size, angle=None):
    assert estimate.kind == kind
    assert estimate.size == pytest.approx(size, rel=0.15)
    assert estimate.angle == (None if angle is None else pytest.approx(angle, abs=5))


@pytest.mark.parametrize("picture", [data.astronaut, data.coffee])
@pytest.mark.parametrize(
    "blur",
    [("gaussian", 2), ("gaussian", 4), ("disk", 4), ("disk", 12), ("motion", 8, 30)],
)
def test_known_blurs_are_found_through_jpeg(picture, blur):
    spec = f"{blur[0]}:" + ",".join(map(str, blur[1:]))
    assert_found(estimate_blur([saved(blurred(picture(), spec))]), *blur)


@pytest.mark.parametrize(("length", "angle"), [(20, 90), (35, 160), (80, 60)])
def test_long_motion(length, angle):
    sample = saved(blurred(data.camera(), f"motion:{length},{angle}"))
    assert_found(estimate_blur([sample]), "motion", length, angle)


@pytest.mark.parametrize("name", ["camera", "chelsea", "brick", "page", "checkerboard", "moon"])
def test_sharp_pictures_are_left_alone(name):
    assert estimate_blur([saved(getattr(data, name)())]).blur == "none"


@pytest.mark.parametrize("background", ["disk:6", "gaussian:3"])
def test_a_sharp_subject_on_a_blurred_ground_is_left_alone(background):
    picture = blurred(data.coffee(), background, "same")
    picture[150:250, 250:350] = data.coffee()[150:250, 250:350]
    assert estimate_blur([saved(picture[20:-20, 20:-20])]).blur == "none"


@pytest.mark.parametrize("level", [0, 16, 255])
def test_bars_are_not_sharp_edges(level):
    picture = blurred(data.astronaut(), "disk:5")
    barred = np.pad(picture, ((61, 61), (45, 45), (0, 0)), constant_values=level)
    assert_found(estimate_blur([saved(barred)]), "disk", 5)


def filmed(picture, crf):
    """Three frames of a slow pan over a colour picture, through H.264."""
    grey = picture.mean(axis=2)
    frames = np.stack([grey[t : t + 256, 2 * t : 2 * t + 320] for t in range(7)])
    levels = (frames + np.random.default_rng(0).normal(0, 1, frames.shape)).round().clip(0, 255)
    return [as_sample(frame) for frame in through_h264(levels.astype("u1"), crf)[::3]]


@pytest.mark.parametrize("picture", [data.astronaut, data.chelsea, data.coins])
@pytest.mark.parametrize(("spec", "crf"), [("disk:3", 21), ("disk:3", 27), ("gaussian:1.5", 23)])
def test_mild_blur_is_found_through_h264(picture, spec, crf):
    sharp = np.atleast_3d(picture())
    samples = filmed(blurred(sharp, spec, "same")[20:, 20:], crf)
    truth = sharp.mean(axis=2)[20:276, 20:340] / 255

    def gain(blur):
        kernel = parse_blur(blur, Options(), 1).kernel
        errors = samples[0][0] - truth, wiener(samples[0][0], kernel, 0.01) - truth
        before, after = (np.mean(error[24:-24, 24:-24] ** 2) for error in errors)
        return 10 * np.log10(before / after)

    found = estimate_blur(samples)
    assert found.kind in ("disk", "gaussian")
    assert gain(found.blur) > max(0, gain(spec) - 1)


@pytest.mark.parametrize("crf", [18, 30])
def test_compression_is_not_blur(crf):
    assert estimate_blur(filmed(data.chelsea(), crf)).blur == "none"


def test_plainly_sharp_frames_are_spared_the_spectrum(monkeypatch):
    monkeypatch.delattr("tvideo.estimation.blind.verdict.mean_spectrum")
    assert estimate_blur([saved(data.camera())]).blur == "none"


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("i4", 4, 0), ("i4", 4, -500), ("u4", 1e7, 0), ("u4", 4, 1e6), ("f4", 1e-12, 0)],
)
def test_counts_of_any_scale(dtype, gain, offset):
    picture = data.camera()[60:260, 150:350]
    soft = blurred(picture, "disk:4")[..., 0] + np.random.default_rng(0).normal(0, 1, (192, 192))
    assert_found(tvideo.estimate((gain * soft + offset).astype(dtype)), "disk", 4)
    assert tvideo.estimate((float(gain) * picture + offset).astype(dtype)).blur == "none"


def test_hot_pixels_are_not_sharp_edges(rng):
    counts = rng.poisson(20 * blurred(data.camera(), "disk:4")).astype("f4")
    counts[rng.random(counts.shape) < 3e-4] = 65535
    assert_found(estimate_blur([as_sample(counts)]), "disk", 4)


def test_a_fade_from_black_does_not_mislead():
    picture = blurred(data.camera(), "disk:5")
    estimate = estimate_blur([saved(0 * picture + 16), saved(picture / 2), saved(picture)])
    assert_found(estimate, "disk", 5)
    assert estimate.notes == ()


@pytest.mark.parametrize(
    "samples",
    [
        [],
        [np.ones((1, 1, 1), "f4")],
        [np.eye(20, 500, dtype="f4")[None]],
        [np.zeros((3, 200, 200), "f4")] * 3,
        [np.full((5, 64, 64), 0.3, "f4")],
        [np.full((1, 64, 64), np.nan, "f4")],
    ],
)
def test_nothing_to_go_on(samples):
    estimate = estimate_blur(samples)
    assert (estimate.blur, estimate.confidence) == ("none", 0)
    assert "too flat, or too small" in estimate.notes[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("side", [32, 50, 130])
def test_degenerate_sharp_patterns(rng, side):
    rows, columns = np.indices((side, side))
    dot = (rows == side // 2) & (columns == side // 2)
    for pattern in (rng.random((side, side)), columns % 2, columns // 8 % 2, rows > side / 2, dot):
        assert estimate_blur([pattern[None].astype("f4")]).blur == "none"


def test_the_answer_is_plain_repeatable_and_can_be_pasted():
    samples = [saved(blurred(data.coins(), "motion:12,70"))]
    estimate = estimate_blur(samples)
    assert estimate == estimate_blur(samples)
    assert json.loads(json.dumps(asdict(estimate)))["size"] == estimate.size
    assert parse_blur(estimate.blur, Options(), 1).name == estimate.blur


@pytest.mark.parametrize(
    ("name", "blur"), [("text_defocus", ("disk", 9.5)), ("licenseplate_motion", ("motion", 22, 45))]
)
def test_real_photographs(shared_data, name, blur):
    with Image.open(shared_data / "photos" / f"{name}.jpg") as photo:
        assert_found(estimate_blur([as_sample(photo)]), *blur)

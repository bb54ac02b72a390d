"""`learned`: what it gains, where it falls back, and that it invents no letters."""

import cv2
import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal

import tvideo
from tests.scenes import as_bytes, decode, encode, frame_gains, leaves, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.methods.learned import lens, network_stage
from tvideo.methods.learned.finishing import on_grid


def restored(video, blur, **options):
    return tvideo.restore(video, blur, quiet=True, **options)


def roughness(video):
    return np.abs(np.diff(video, axis=-2)).mean()


@pytest.mark.parametrize("kernel", [psf.gaussian(1.5), psf.disk(7), psf.motion(9, 60)])
@pytest.mark.parametrize(
    "part", [np.s_[:], np.s_[0], np.s_[0, ..., 1]], ids=["clip", "rgb", "grey"]
)
def test_gains_on_adaptive(kernel, part):
    blurred, sharp = (each[part] for each in through_lens(pan(4, 141, 163), kernel, 2 / 255))
    result = restored(blurred, kernel)
    linear = restored(blurred, kernel, method="adaptive")
    assert result.report.method == "learned"
    assert psnr(result.video, sharp) > psnr(linear.video, sharp) + 0.4


@pytest.mark.parametrize("count", [1, 5], ids=["still", "video"])
def test_the_network_gains_on_the_same_path_without_its_correction(monkeypatch, count):
    blurred, sharp = through_lens(pan(count, 110, 140), psf.disk(3), 2 / 255)
    full = psnr(restored(blurred, "disk:3").video, sharp)
    monkeypatch.setattr(network_stage, "shipped", lambda *_: lambda fine, coarse: 0 * fine[:6])
    assert full > psnr(restored(blurred, "disk:3").video, sharp) + 0.2


def test_more_effort_gives_a_better_picture():
    blurred, sharp = through_lens(pan(5, 110, 140), psf.disk(3), 2 / 255)
    fast, normal = (restored(blurred, "disk:3", effort=e).video for e in ("fast", "normal"))
    assert psnr(normal, sharp) > psnr(fast, sharp) > psnr(blurred, sharp) + 2


def test_planar_yuv_gains_as_rgb_does(tmp_path):
    blurred, sharp = through_lens(pan(6, 106, 138), psf.disk(3))
    source = tmp_path / "blurred.mp4"
    encode(blurred, source, "-c:v libx264 -crf 16")
    gains = {}
    for method in ("adaptive", "learned"):
        target = tmp_path / f"{method}.mp4"
        report = tvideo.restore_file(source, target, "disk:3", method=method, crf=0, quiet=True)
        assert (report.method, report.rgb_stages) == (method, ())
        gains[method] = frame_gains(decode(target), decode(source), sharp)
    assert (gains["learned"] > gains["adaptive"] + 0.2).all()


def test_a_kernel_that_is_off_does_no_more_harm_than_in_adaptive():
    blurred, sharp = through_lens(pan(4, 110, 140), psf.disk(3.4))
    for told in ("disk:4", "gaussian:1.7"):
        linear = restored(blurred, told, method="adaptive").video
        assert psnr(restored(blurred, told).video, sharp) > psnr(linear, sharp)


@pytest.mark.parametrize(("count", "speed"), [(10, 1), (10, 9), (1, 0)])
def test_tiles_and_segments_leave_no_seam(count, speed):
    blurred, _ = through_lens(pan(count, 70, 420, speed), psf.gaussian(1.2))
    whole = restored(blurred, "gaussian:1.2").video
    parts = restored(blurred, "gaussian:1.2", chunks=(4, 70, 210)).video
    assert np.abs(parts - whole).max() < 1 / 255


@pytest.mark.parametrize("most_samples", [90_000, 30_000, 1], ids=["full", "coarse", "linear"])
def test_tiles_of_planar_yuv_leave_no_seam(tmp_path, monkeypatch, most_samples):
    monkeypatch.setitem(lens._MOST_SAMPLES, "normal", most_samples)
    source = tmp_path / "blurred.mp4"
    encode(through_lens(pan(6, 924, 104, 2), psf.gaussian(3))[0], source, "-c:v libx264 -crf 16")
    results = []
    for name, chunks in (("whole.mp4", None), ("parts.mp4", (4, 450, 80))):
        options = {"chunks": chunks, "crf": 0, "quiet": True}
        report = tvideo.restore_file(source, tmp_path / name, "gaussian:3", **options)
        assert (report.method, report.rgb_stages) == ("learned", ())
        results.append(decode(tmp_path / name))
    assert psnr(results[0], results[1] / 255) > 55


def test_frames_of_a_moving_scene_help_each_other():
    blurred, sharp = through_lens(pan(9, 110, 140, speed=3), psf.disk(3), 4 / 255)
    alone = np.stack([restored(frame, "disk:3").video for frame in blurred[3:6]])
    assert psnr(restored(blurred, "disk:3").video[3:6], sharp[3:6]) > psnr(alone, sharp[3:6]) + 1


def test_frames_too_large_for_the_flow_are_finished_alone_and_still_gain(monkeypatch):
    monkeypatch.setattr(lens, "_MOST_TRACKED_PIXELS", 10_000)
    monkeypatch.setattr(network_stage, "flows_between", None)
    blurred, sharp = through_lens(pan(4, 110, 140), psf.disk(3), 2 / 255)
    result = restored(blurred, "disk:3", effort="fast", chunks=(4, 104, 70)).video
    linear = restored(blurred, "disk:3", method="adaptive").video
    assert psnr(result, sharp) > psnr(linear, sharp) + 0.4


def test_strength_and_noise_steer_it():
    blurred, _ = through_lens(leaves(110, 140)[None], psf.gaussian(1.5), 3 / 255)

    def detail(**options):
        return roughness(restored(blurred, "gaussian:1.5", method="learned", **options).video)

    assert (np.diff([detail(strength=s) for s in (0.05, 0.5, 1, 2, 20)]) > 0).all()
    assert (np.diff([detail(noise=n / 255) for n in (1, 3, 9)]) < 0).all()


@pytest.mark.parametrize(
    ("reason", "part", "noise", "options"),
    [
        ("neither grey nor RGB", np.s_[..., :2], 1, {"axes": "tyxc"}),
        ("mixes", np.s_[:], 1, {"channel_mix": (0.8, 0.1, 0.1)}),
        ("mixes", np.s_[:], 1, {"frame_mix": (0.1, 0.8, 0.1)}),
        ("boundary is zero", np.s_[:], 1, {"boundary": "zero"}),
        ("too small", np.s_[:, :20], 1, {}),
        ("less noise", np.s_[:], 0.01, {}),
        ("too much noise", np.s_[:], 40, {}),
    ],
)
def test_it_falls_back_and_says_why(reason, part, noise, options):
    sharp = pan(3, 48, 56)
    blurred = ndimage.gaussian_filter(sharp, (0, 1.5, 1.5, 0))[part]
    blurred += np.random.default_rng(0).normal(0, noise / 255, blurred.shape)
    result = restored(blurred, "gaussian:1.5", method="learned", **options)
    linear = restored(blurred, "gaussian:1.5", method="adaptive", **options)
    assert result.report.method == "adaptive"
    assert reason in result.report.fallback
    assert reason in str(result.report)
    np.testing.assert_array_equal(result.video, linear.video)


def test_pictures_get_it_by_default_and_measurements_do_not(tmp_path):
    blurred = as_bytes(through_lens(pan(3, 56, 64), psf.disk(2))[0])
    np.save(tmp_path / "footage.npy", blurred)
    tifffile.imwrite(
        tmp_path / "stack.tif",
        blurred[..., 1] * np.uint16(257),
        imagej=True,
        metadata={"axes": "TYX"},
    )
    for name, method in (("footage.npy", "learned"), ("stack.tif", "adaptive")):
        source = tmp_path / name
        tvideo.convert(source, source.with_suffix(".zarr"), quiet=True)
        for each in (source, source.with_suffix(".zarr")):
            report = restored(each, "disk:2").report
            assert (report.method, report.fallback) == (method, None)
    assert restored(tmp_path / "stack.tif", "disk:2", method="learned").report.method == "learned"


def page(lines):
    ink = np.zeros((128, 256), np.uint8)
    for number, line in enumerate(lines):
        cv2.putText(ink, line, (24, 36 + 17 * number), 0, 0.42, 255, 1, cv2.LINE_AA)
    return 0.85 - 0.7 * ink / 255


@pytest.mark.parametrize("kernel", [psf.gaussian(2), psf.gaussian(4)], ids=["small", "large"])
@pytest.mark.parametrize("count", [1, 9], ids=["still", "video"])
def test_it_invents_no_letters(kernel, count):
    random = np.random.default_rng(0)
    lines = ["".join(random.choice(list("ABEHKMNRSXZ0235689"), 24)) for _ in range(5)]
    text = page(lines)
    if len(kernel) < 20:  # the same loss of legibility, where the network works at full size
        text = cv2.resize(np.tile(text, (2, 2)), text.shape[::-1], interpolation=cv2.INTER_AREA)
    noise = 2 / 255
    scene = np.stack([np.roll(text, number, axis=1) for number in range(count)])[..., None]
    blurred, sharp = through_lens(scene, kernel, noise)
    result = restored(blurred, kernel, axes="tyxc")
    assert result.report.method == "learned"
    blurred, sharp, frame = (each[count // 2, ..., 0] for each in (blurred, sharp, result.video))

    reach = len(kernel) // 2
    again = signal.fftconvolve(frame, kernel, "valid")
    assert np.std(again - blurred[reach:-reach, reach:-reach]) < 1.1 * noise

    # Strokes lie in frequencies that the blur has wiped out, so any crisp ones would be made up.
    lost = np.abs(np.fft.rfft2(kernel, sharp.shape)) < 0.003
    taper = np.outer(*map(np.hanning, sharp.shape))

    def strokes(picture, band=lost):
        return np.linalg.norm(np.fft.rfft2(taper * (picture - picture.mean()))[band])

    if count == 1:  # several frames rightly bring back more of the lines' upper and lower edges
        assert strokes(frame) < 0.2 * strokes(sharp)
    along_lines = lost & lost[0]
    assert strokes(frame, along_lines) < 0.1 * strokes(sharp, along_lines)
    assert strokes(frame - sharp) < strokes(sharp)  # wrong letters would be further off than none


def test_faint_text_under_a_wide_blur_is_not_flattened():
    random = np.random.default_rng(1)
    text = page(["".join(random.choice(list("abehkmnrsxz "), 30)) for _ in range(5)])
    text = cv2.resize(0.7 + 0.5 * (text - 0.85), None, fx=3, fy=3, interpolation=cv2.INTER_CUBIC)
    blurred, sharp = (
        each[0, ..., 0] for each in through_lens(text[None, ..., None], psf.disk(10), 0)
    )
    # A camera's noise is not white.
    grain = ndimage.gaussian_filter(random.normal(0, 5 / 255, blurred.shape), 0.8)
    photo = as_bytes(blurred + grain)
    result, linear = (restored(photo, "auto", method=name) for name in ("learned", "adaptive"))
    assert (result.report.method, result.report.blur[:4]) == ("learned", "disk")
    assert psnr(result.video, sharp) > psnr(linear.video, sharp)


@pytest.mark.parametrize("share", [0.75, 0.5, 0.25])
def test_a_kernel_keeps_its_size_on_a_coarser_grid(share):
    kernel = on_grid(psf.gaussian(5), share)
    exact = psf.gaussian(5 * share, len(kernel) // 2)
    np.testing.assert_allclose(kernel, exact, atol=1e-3 * exact.max())

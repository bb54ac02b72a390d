"""What `adaptive` and `tv` both promise."""

import numpy as np
import pytest
from scipy import linalg, ndimage
from skimage.restoration import wiener

import tvideo
from tests.scenes import as_bytes, decode, encode, frame_gains, leaves, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.methods import METHODS
from tvideo.methods.problem import Problem
from tvideo.methods.windowed.sample import sample_noise
from tvideo.options import Options
from tvideo.pipeline.job import job_for
from tvideo.storage.scratch import Scratch

LOPSIDED = psf.normalised(np.triu(np.random.default_rng(3).random((6, 6))))
MODES = {"zero": "constant", "reflect": "reflect", "periodic": "wrap"}


@pytest.fixture(params=["adaptive", "tv"])
def restore(request):
    def restored(video, blur, **options):
        return tvideo.restore(video, blur, method=request.param, quiet=True, **options).video

    return restored


def sampled(video, starts, strength=1):
    windows = [np.moveaxis(video, -1, 1)[start : start + 8] for start in starts]
    return sample_noise(windows, Blur(psf.gaussian(2)), strength, None)


def noisy(video, levels=1):
    noise = np.random.default_rng(1).normal(0, levels / 255, video.shape)
    return (video + noise).astype(np.float32)


@pytest.mark.parametrize("kernel", [psf.gaussian(1.5), psf.disk(3), psf.motion(9, 60), LOPSIDED])
def test_beats_a_wiener_filter_tuned_against_the_original(restore, kernel):
    blurred, sharp = through_lens(pan(8, 110, 140), kernel, 2 / 255)
    padded = np.pad(blurred[3], ((24, 24), (24, 24), (0, 0)), "edge").transpose(2, 0, 1)
    peer = max(
        psnr(np.dstack([wiener(plane, kernel, b) for plane in padded])[24:-24, 24:-24], sharp[3])
        for b in np.logspace(-3, -0.5, 8)
    )
    assert psnr(restore(blurred, kernel)[3], sharp[3]) > peer + 0.5


def test_the_open_border_is_nearly_as_good_as_the_middle(restore):
    blurred, sharp = through_lens(pan(8, 110, 140), psf.disk(4))
    error = ((restore(blurred, "disk:4") - sharp) ** 2).mean(axis=(0, 3))
    middle = error[10:-10, 10:-10]
    border = (error.sum() - middle.sum()) / (error.size - middle.size)
    assert border < 2 * middle.mean()


@pytest.mark.parametrize("kernel", [psf.gaussian(1.5), LOPSIDED])
@pytest.mark.parametrize("boundary", MODES)
def test_closed_boundaries(restore, boundary, kernel):
    sharp = pan(3, 70, 90)
    blurred = noisy(ndimage.convolve(sharp, kernel[None, :, :, None], mode=MODES[boundary]))
    result = restore(blurred, kernel, boundary=boundary)
    assert psnr(result, sharp) > psnr(blurred, sharp) + 3
    for edge in (np.s_[:, :3], np.s_[:, -3:], np.s_[:, :, :3], np.s_[:, :, -3:]):
        assert psnr(result[edge], sharp[edge]) > psnr(blurred[edge], sharp[edge]) + 1


@pytest.mark.parametrize("boundary", ["open", "zero", "reflect"])
def test_channel_and_frame_mix_are_undone(restore, boundary):
    sharp, channels, frames = pan(14, 70, 90, speed=3), (0.6, 0.3, 0.1), (0.1, 0.6, 0.3)
    mode = MODES.get(boundary, "nearest")
    mixed = ndimage.convolve1d(sharp @ linalg.circulant(channels).T, frames, axis=0, mode=mode)
    blurred = noisy(ndimage.convolve(mixed, psf.gaussian(1)[None, :, :, None], mode=mode), 0.5)
    mixes = {"channel_mix": channels, "frame_mix": frames}
    both = psnr(restore(blurred, "gaussian:1", boundary=boundary, **mixes), sharp)
    for name, mix in mixes.items():
        assert (
            both > psnr(restore(blurred, "gaussian:1", boundary=boundary, **{name: mix}), sharp) + 1
        )


@pytest.mark.parametrize(
    ("kernel", "boundary", "count"),
    [
        (psf.gaussian(2), "open", 11),
        (psf.disk(3), "open", 3),
        (psf.motion(7, 20), "open", 3),
        (psf.gaussian(1.5), "zero", 3),
        (psf.gaussian(1.5), "reflect", 3),
        (LOPSIDED, "periodic", 3),
    ],
)
def test_chunks_change_less_than_one_level(restore, kernel, boundary, count):
    scene = pan(count, 240, 420)
    if boundary == "open":
        blurred, _ = through_lens(scene, kernel, 2 / 255)
    else:
        blurred = noisy(ndimage.convolve(scene, kernel[None, :, :, None], mode=MODES[boundary]), 2)
    whole = restore(blurred, kernel, boundary=boundary, chunks=(11, 999, 999))
    tiled = restore(blurred, kernel, boundary=boundary, chunks=(7, 125, 141))
    assert np.abs(tiled - whole).max() < 1 / 255


def test_tiles_agree_on_a_smear_along_the_rows(restore):
    blurred, _ = through_lens(pan(2, 60, 900), psf.motion(13, 0))
    whole, tiled = (restore(blurred, "motion:13,0", chunks=(2, 99, x)) for x in (999, 300))
    assert np.abs(tiled - whole).max() < 1 / 255


def test_a_cut_leaves_no_ghost(restore):
    scenes = [pan(6, 100, 130, speed=0, seed=seed) for seed in (1, 2)]
    blurred, sharp = through_lens(np.concatenate(scenes), psf.gaussian(1.5), 3 / 255)
    error = restore(blurred, "gaussian:1.5") - sharp
    other_scene = sharp[6] - ndimage.gaussian_filter(sharp[6], (2, 2, 0))
    assert abs(np.vdot(error[5], other_scene)) < 0.02 * np.vdot(other_scene, other_scene)
    assert np.ptp(psnr(error + sharp, sharp, (1, 2, 3))[:6]) < 0.5


def test_a_small_fast_thing_leaves_no_ghost(restore):
    scene = pan(8, 200, 400, speed=0) * 0.3
    for number, frame in enumerate(scene):
        frame[90:102, 40 * number + 40 : 40 * number + 52] = 0.9
    blurred, sharp = through_lens(scene, psf.gaussian(1.5), 2 / 255)
    result = restore(blurred, "gaussian:1.5")
    place = np.s_[80:100, 190:210]  # where it is in frame 4
    assert psnr(result[4][place], sharp[4][place]) > psnr(blurred[4][place], sharp[4][place]) + 2.5
    thing = (sharp[4] - sharp[0])[place]
    outline = thing - ndimage.gaussian_filter(thing, (2, 2, 0))
    for error in np.delete(result - sharp, 4, axis=0):
        assert abs(np.vdot(error[place], outline)) < 0.02 * np.vdot(outline, outline)


def test_quality_does_not_pulse_with_the_windows(restore):
    blurred, sharp = through_lens(pan(32, 90, 120, speed=0), psf.gaussian(1.5), 4 / 255)
    quality = psnr(restore(blurred, "gaussian:1.5"), sharp, (1, 2, 3))[4:-4]
    assert np.ptp(quality.reshape(-1, 4).mean(axis=0)) < 0.25  # by place in the window


@pytest.mark.parametrize("trouble", ["fade", "repeats", "clipped", "black frames"])
def test_no_frame_of_awkward_footage_gets_worse(restore, trouble):
    scene = pan(12, 100, 130, speed=2)
    if trouble == "fade":
        scene *= np.linspace(1, 0.1, 12, dtype="f4")[:, None, None, None]
    elif trouble == "clipped":
        scene *= 1.7
    blurred, sharp = through_lens(scene, psf.disk(3), 1 / 255)
    if trouble == "repeats":
        blurred, sharp = (video[::3].repeat(3, axis=0) for video in (blurred, sharp))
    elif trouble == "black frames":
        blurred[:5] = 0
    blurred, sharp = as_bytes(blurred), sharp.clip(0, 1)
    result = restore(blurred, "disk:3")
    if trouble == "black frames":
        assert np.abs(result[:5]).max() < 1 / 255
        result, blurred, sharp = result[5:], blurred[5:], sharp[5:]
    assert frame_gains(result, blurred, sharp).min() > 1


@pytest.mark.parametrize("sigma", [0.5, 0.7, 1.5])
def test_a_small_bright_thing_on_black_keeps_its_colour(restore, tmp_path, sigma):
    t, y, x = np.indices((8, 160, 160))
    scene = (np.hypot(y - 70, x - 60 - t) < 9)[..., None] * np.float32([0.9, 0, 0])
    blurred, sharp = through_lens(scene, psf.gaussian(sigma), noise=0)
    result = restore(decode(encode(blurred, tmp_path / "dot.mp4")), f"gaussian:{sigma}")
    inside = ndimage.binary_erosion(sharp[4, ..., 0], iterations=4)
    np.testing.assert_allclose(result[4][inside].mean(axis=0), [0.9, 0, 0], atol=0.04)


def test_a_lamp_between_the_patches_stays_red(monkeypatch):
    monkeypatch.setattr(
        "tvideo.estimation.spectra._PIXELS_MEASURED", 0
    )  # as sparse as in a large frame
    scene = leaves(300, 400).mean(axis=2, keepdims=True).repeat(3, axis=2)[None]
    scene[:, 8:20, 194:206] = red = [0.9, 0.1, 0.1]
    blurred, _ = through_lens(scene, psf.gaussian(1), 3 / 255)
    result = tvideo.restore(blurred, "gaussian:1", quiet=True).video
    np.testing.assert_allclose(result[0, 10, 196], red, atol=0.1)


@pytest.mark.parametrize("error", [0.85, 1.15])
@pytest.mark.parametrize(("kind", "size"), [("gaussian", 2), ("disk", 4)])
def test_a_wrong_size_degrades_gently(restore, kind, size, error):
    blurred, sharp = through_lens(pan(8, 110, 140), getattr(psf, kind)(size))
    assert frame_gains(restore(blurred, f"{kind}:{size * error}"), blurred, sharp).min() > 0.5


@pytest.mark.parametrize("level", [0, 0.4, 1])
def test_a_constant_video_is_unchanged(restore, level):
    np.testing.assert_allclose(
        restore(np.full((9, 40, 50), level, "f4"), "disk:3"), level, atol=1e-3
    )


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (5, 7), (2, 9, 9), (33, 17, 3), (3, 12, 12, 5)])
def test_a_ramp_of_any_tiny_shape_is_kept_and_noise_is_not_amplified(restore, rng, shape):
    # A symmetric blur leaves a ramp as it is. This one has another slope along each axis.
    ramp = 0.2 + sum(0.004 * (axis + 1) * along for axis, along in enumerate(np.indices(shape)))
    result = restore(ramp, "gaussian:2")
    assert (result.shape, result.dtype) == (shape, np.float64)
    # Frames smaller than the kernel ripple, but stay far nearer to it than a flat picture is.
    assert np.sqrt(np.mean((result - ramp) ** 2)) < 0.5 * ramp.std() + 1e-3
    noise = rng.uniform(-0.1, 0.1, shape)
    assert np.linalg.norm(restore(0.5 + noise, "gaussian:2") - 0.5) < 1.5 * np.linalg.norm(noise)


@pytest.mark.parametrize("scale", [1e-4, 4000])
def test_the_scale_of_floats_does_not_matter(restore, scale):
    blurred, _ = through_lens(leaves(90, 110)[None], psf.disk(3))
    scaled = restore(blurred * scale, "disk:3") / scale
    np.testing.assert_allclose(scaled, restore(blurred, "disk:3"), atol=2e-3)


def test_strength_and_noise_turn_the_sharpness(restore):
    blurred, _ = through_lens(leaves(90, 110)[None], psf.gaussian(2), 2 / 255)

    def detail(**options):
        return np.diff(restore(blurred, "gaussian:2", **options), axis=2).std()

    assert detail(strength=0.5) < detail() < detail(strength=2)
    assert detail(noise=8 / 255) < detail(noise=2 / 255) == pytest.approx(detail(), rel=0.03)


def test_strength_divides_the_weights_by_its_square():
    blurred, _ = through_lens(leaves(90, 110)[None], psf.gaussian(2), 2 / 255)
    usual, strong = (sampled(blurred, [0], strength).weights for strength in (1, 3))
    np.testing.assert_allclose(strong, usual / 9)


def test_black_leaders_do_not_count_in_the_noise():
    blurred, _ = through_lens(pan(8, 90, 110), psf.gaussian(2), 2 / 255)
    video = np.concatenate([0 * blurred, 0 * blurred, blurred])
    assert sampled(video, [0, 8, 16]).noise == pytest.approx(2 / 255, rel=0.1)


@pytest.mark.parametrize("kernel", [psf.gaussian(2.5), psf.disk(5)])
def test_a_coarser_grid_loses_nothing(monkeypatch, kernel):
    blurred, sharp = through_lens(pan(8, 170, 220), kernel, 3 / 255)
    coarse = tvideo.restore(blurred, kernel, method="adaptive", quiet=True).video
    monkeypatch.setattr("tvideo.methods.windowed.spectral.grid._SCALES", ())
    full = tvideo.restore(blurred, kernel, method="adaptive", quiet=True).video
    assert np.abs(coarse - full).max() > 1e-4, "no coarser grid was chosen"
    assert psnr(coarse, sharp) > psnr(full, sharp) - 0.1


def test_tv_is_better_than_adaptive():
    blurred, sharp = through_lens(pan(8, 110, 140), psf.gaussian(2), 2 / 255)
    adaptive, tv = (
        psnr(tvideo.restore(blurred, "gaussian:2", method=method, quiet=True).video, sharp)
        for method in ("adaptive", "tv")
    )
    assert tv > adaptive + 0.3


@pytest.mark.parametrize("in_yuv", [False, True])
def test_part_of_a_frame_is_restored_as_the_whole_would_be(tmp_path, in_yuv):
    blurred, _ = through_lens(pan(2, 204, 404), psf.disk(2))
    blurred[:, :, 200:] = noisy(blurred[:, :, 200:], 6)  # the far half must change the weights
    with job_for(encode(blurred, tmp_path / "in.mp4", "-crf 8"), Options(method="adaptive")) as job:
        source, resources = job.video.frames, job.budget.resources
        blur = Blur(psf.disk(2))
        sample = sample_noise([source.to_dask((2, 999, 999)).compute()], blur, 1, 0.01)
        given = blur, 0.01, source.dtype, job.options, resources, Scratch(None, None), sample
        frames = METHODS["adaptive"].restore(Problem(source, *given)).frames
        frames = frames.as_yuv(source.yuv) if in_yuv else frames
        tile = slice(10, 40), slice(5, 50)
        whole, part = (frames.blocks(slice(0, 2), [t])[0] for t in (frames.whole_frame, tile))
        difference = part.compute().astype(int) - whole.compute()[:, :, *tile]
    assert np.abs(difference).max() <= 1
    assert np.abs(difference).mean() < 0.05

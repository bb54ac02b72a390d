"""From one 4:2:0 file to another, frames stay in their planes. PyAV reads the results."""

import numpy as np
import pytest

import tvideo
from tests.media.clips import clip, ffmpeg, frames_of
from tests.scenes import as_bytes, encode, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.media import open_source
from tvideo.methods.windowed.spectral.design import Design
from tvideo.methods.windowed.spectral.padding import PaddedTile

LOSSLESS = {"codec": "libx264", "crf": 0, "preset": "ultrafast", "quiet": True}
CODINGS = {
    "untagged": "",
    "bt709": "-vf scale=out_color_matrix=bt709 -colorspace bt709",
    "full range": "-vf scale=out_range=pc -color_range pc",
    "10 bits": "-vf scale=out_color_matrix=bt2020 -colorspace bt2020nc -pix_fmt yuv420p10le",
    "top left": "-chroma_sample_location topleft",
}


def planes_of(path):
    """Y, Cb and Cr as they are coded, each (time, y, x)."""

    def samples(frame, plane):
        dtype = "u1" if frame.format.components[0].bits == 8 else "<u2"
        return np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]

    frames = frames_of(path)
    return [np.array([samples(f, f.planes[n]) for f in frames], int) for n in range(3)]


def rgb_of(path):
    video = tvideo.open_video(path).values
    return np.moveaxis(video, 1, -1) / np.iinfo(video.dtype).max


def filmed(folder, kernel, options="", size=(144, 160), frames=4):
    scene = pan(frames, size[0] + kernel.shape[0] - 1, size[1] + kernel.shape[1] - 1)
    blurred, sharp = through_lens(scene, kernel)
    return encode(blurred, folder / "in.mp4", f"-c:v libx264 -crf 14 {options}"), sharp


@pytest.mark.parametrize("options", CODINGS.values(), ids=CODINGS)
def test_a_lossless_copy_keeps_every_sample_and_tag(tmp_path, options):
    source = clip(tmp_path / "in.mp4", f"-pix_fmt yuv420p {options}", frames=5)
    tvideo.restore_file(source, tmp_path / "out.mp4", "none", **LOSSLESS)
    for before, after in zip(planes_of(source), planes_of(tmp_path / "out.mp4"), strict=True):
        # Above 8 bits, x264's CRF 0 is not quite lossless.
        np.testing.assert_allclose(after, before, rtol=0, atol=2 * ("10le" in options))
    before, after = (open_source(path).info for path in (source, tmp_path / "out.mp4"))
    for tag in ("matrix", "range", "chroma_location", "pixel_format"):
        assert getattr(after, tag) == getattr(before, tag)


@pytest.mark.parametrize(
    ("kernel", "method", "coding"),
    [
        *((psf.disk(4), "adaptive", coding) for coding in CODINGS),
        (psf.motion(9, 30), "adaptive", "bt709"),
        (psf.gaussian(1.5), "tv", "top left"),
    ],
)
def test_planes_gain_as_much_as_rgb(tmp_path, kernel, method, coding):
    source, sharp = filmed(tmp_path, kernel, CODINGS[coding])
    tvideo.restore_file(source, tmp_path / "out.mp4", kernel, method=method, **LOSSLESS)
    tvideo.restore_file(source, tmp_path / "rgb.zarr", kernel, method=method, quiet=True)
    tvideo.convert(tmp_path / "rgb.zarr", tmp_path / "rgb.mp4", **LOSSLESS)
    before, ours, rgb = (rgb_of(tmp_path / f"{name}.mp4") for name in ("in", "out", "rgb"))
    assert psnr(ours, sharp) > max(psnr(before, sharp) + 1.5, psnr(rgb, sharp) - 0.15)
    np.testing.assert_allclose(ours.mean((0, 1, 2)), before.mean((0, 1, 2)), atol=0.3 / 255)


@pytest.mark.parametrize(
    ("kernel", "method"),
    [(psf.disk(4), "adaptive"), (psf.motion(7, 0), "adaptive"), (psf.gaussian(1.5), "tv")],
)
def test_chunks_of_odd_size_agree_within_one_level(tmp_path, kernel, method):
    source, _ = filmed(tmp_path, kernel, size=(130, 620), frames=9 if method == "adaptive" else 2)
    for name, chunks in {"whole.mp4": None, "tiled.mp4": (5, 77, 201)}.items():
        tvideo.restore_file(
            source, tmp_path / name, kernel, method=method, chunks=chunks, **LOSSLESS
        )
    results = (planes_of(tmp_path / name) for name in ("whole.mp4", "tiled.mp4"))
    assert max(np.abs(tiled - whole).max() for whole, tiled in zip(*results, strict=True)) <= 1


@pytest.mark.parametrize("bar", [24, 25])
def test_bars_stay_black_around_a_sharpened_picture(tmp_path, bar):
    blurred, sharp = through_lens(pan(4, 102, 134), psf.disk(3))
    boxed = np.pad(as_bytes(blurred), [(0, 0), (bar, bar), (0, 0), (0, 0)])
    source = encode(boxed, tmp_path / "in.mp4", "-c:v libx264 -crf 0")
    report = tvideo.restore_file(source, tmp_path / "out.mp4", "disk:3", frames="1:", **LOSSLESS)
    assert report.picture == (bar, bar + 96, 0, 128)
    luma = planes_of(tmp_path / "out.mp4")[0]
    assert np.abs(luma[:, np.r_[:bar, -bar:0]] - 16).max() <= bar % 2 * 3
    before, after = rgb_of(source)[1:, bar:-bar], rgb_of(tmp_path / "out.mp4")[:, bar:-bar]
    assert psnr(after, sharp[1:]) > psnr(before, sharp[1:]) + 2


def test_overshoot_stays_within_the_legal_levels(tmp_path):
    source = clip(tmp_path / "in.mp4", frames=2, size="160x128")
    tvideo.restore_file(source, tmp_path / "out.mp4", "gaussian:1.5", **LOSSLESS)
    planes = zip(planes_of(source), planes_of(tmp_path / "out.mp4"), (235, 240, 240), strict=True)
    for given, plane, top in planes:  # what is kept as an overlay may have been illegal already
        assert ((np.minimum(given, 16) <= plane) & (plane <= np.maximum(given, top))).all()
        assert (plane != given).any()


@pytest.mark.parametrize("method", ["adaptive", "tv"])
@pytest.mark.parametrize("size", ["2x2", "6x2", "10x14"])
def test_a_tiny_flat_video_keeps_its_colour(tmp_path, size, method):
    source = ffmpeg(f"-f lavfi -i color=0x4080c0:s={size}:d=0.12 -crf 0", tmp_path / "in.mp4")
    tvideo.restore_file(source, tmp_path / "out.mp4", "disk:2", method=method, **LOSSLESS)
    for before, after in zip(planes_of(source), planes_of(tmp_path / "out.mp4"), strict=True):
        np.testing.assert_array_equal(after, before)


def test_colour_is_measured_in_yuv_as_it_is_in_their_rgb(tmp_path):
    kernel = psf.gaussian(1)
    pixels = open_source(filmed(tmp_path, kernel, CODINGS["10 bits"], (128, 160))[0]).frames
    design = Design(pixels.shape, pixels.dtype, Blur(kernel), 1, None)

    def colour_power(frames, coding):
        whole = PaddedTile(frames.whole_frame, frames.shape[2:], 0, design.blur)
        block = frames.read(slice(0, 4), frames.whole_frame)
        (covariance,) = design.measure_windows(
            [slice(0, 4)], whole, design.patches.corners, block, yuv=coding
        )
        return np.einsum("sbii->sb", covariance[1:])

    expected = colour_power(pixels, None)
    found = colour_power(pixels.as_yuv(pixels.yuv), pixels.yuv)
    ratios = (found / expected)[expected > 1e-9]
    assert len(ratios) > 0.7 * expected.size
    assert np.median(np.abs(ratios - 1)) < 0.05
    assert np.abs(np.log(ratios)).max() < 1  # a patch's window blurs the weakest bands

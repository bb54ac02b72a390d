"""Profiles, dynamic HDR data, rotation and alpha: each is kept, or named in a warning."""

import base64
import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageCms

from tests.media.clips import clip, ffmpeg
from tests.media.driver import convert, pixels
from tvideo.errors import TVideoWarning
from tvideo.media import open_source

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
# A message of H.265 that holds the shortest HDR10+ metadata: one window, and no tone curve.
BITS = "01" + "011" * 9 + "0" + "01" * 34 + "0000" + "01" * 5 + "000"
HDR10_PLUS = bytes.fromhex("b5003c00010401") + int(BITS.ljust(120, "0"), 2).to_bytes(15)


def with_profile(path):
    first, *rest = (Image.new("RGB", (32, 32), (n * 60, 0, 0)) for n in range(3))
    if path.suffix in (".png", ".webp"):
        first.save(path, save_all=True, append_images=rest, icc_profile=PROFILE, duration=40)
        return path
    first.save(path.with_name("still.png"), icc_profile=PROFILE)
    coding = "-c copy" if path.suffix == ".mov" else "-pix_fmt yuv420p"
    return ffmpeg(f"-loop 1 -i still.png -frames:v 3 {coding}", path)


def test_png_frames_with_a_profile_do_not_crash_the_process(tmp_path):
    sources = [with_profile(tmp_path / name) for name in ("a.png", "a.mov")]
    sources.append(ffmpeg("-display_rotation 90 -i a.mov -c copy", tmp_path / "turned.mov"))
    script = "import sys, tvideo; print([tvideo.info(name)['frames'] for name in sys.argv[1:]])"
    assert json.loads(subprocess.check_output([sys.executable, "-c", script, *sources])) == [3] * 3


@pytest.mark.parametrize("name", ["a.png", "a.webp", "a.mov", "a.mp4"])
def test_a_videos_profile_goes_to_a_still_and_is_named_elsewhere(tmp_path, name):
    source = with_profile(tmp_path / name)
    assert base64.b64decode(open_source(source).info.icc_profile) == PROFILE
    convert(source, tmp_path / "b.jpg", frames=slice(0, 1))
    with Image.open(tmp_path / "b.jpg") as still:
        assert still.info["icc_profile"] == PROFILE
    for target in (f"c{source.suffix}", "c.npy"):
        with pytest.warns(TVideoWarning, match="ICC profile"):
            convert(source, tmp_path / target)


def test_hdr10_plus_is_named_even_after_a_store(tmp_path):
    plain = clip(tmp_path / "a.hevc", "-pix_fmt yuv420p10le", frames=2, size="64x64").read_bytes()
    message = b"\0\0\1\x4e\x01\x04" + bytes([len(HDR10_PLUS)]) + HDR10_PLUS + b"\x80"
    key_frame = plain.index(b"\0\0\1\x28\x01")
    (source := tmp_path / "b.hevc").write_bytes(plain[:key_frame] + message + plain[key_frame:])
    convert(source, tmp_path / "c.zarr")
    with pytest.warns(TVideoWarning, match=r"HDR10\+"):
        convert(tmp_path / "c.zarr", tmp_path / "d.mp4")


@pytest.mark.parametrize(
    ("degrees", "quarters"),
    [(89.7, 1), (90.4, 1), (-89.6, -1), (179.7, 2), (0.4, 0), (89.3, None), (90.7, None)],
)
def test_a_rotation_is_rounded_as_ffmpeg_rounds_it(tmp_path, degrees, quarters):
    plain = pixels(open_source(clip(tmp_path / "a.mov", "-c:v png", frames=1)))
    video = open_source(ffmpeg(f"-display_rotation {degrees} -i a.mov -c copy", tmp_path / "b.mov"))
    if quarters is None:  # turned within its own frame
        assert pixels(video).shape == plain.shape
        assert video.info.left_behind == (f"corners (it is turned by {round(degrees)} degrees)",)
    else:
        np.testing.assert_array_equal(pixels(video), np.rot90(plain, quarters, (2, 3)))
        assert not video.info.left_behind


def test_a_matrix_that_is_not_applied_is_named(tmp_path):
    source = clip(tmp_path / "a.mkv", "-vf format=yuv444p,setparams=colorspace=ictcp", frames=1)
    with pytest.warns(TVideoWarning, match="colour matrix ictcp"):
        convert(source, tmp_path / "b.mkv")


def cutout():
    frames = np.full((2, 32, 32, 4), (200, 100, 50, 255), np.uint8)
    frames[:, :16, :, 3], frames[:, 16:24, :, 3] = 0, 2
    return frames


@pytest.mark.parametrize("name", ["a.mov", "a.webm", "a.mkv", "a.apng"])
def test_colour_under_clear_pixels_is_kept(tmp_path, name):
    convert(cutout(), tmp_path / name)
    written = pixels(open_source(tmp_path / name))
    levels = written.transpose(0, 2, 3, 1) * (255 / np.iinfo(written.dtype).max)
    np.testing.assert_allclose(levels, cutout(), atol=4)


@pytest.mark.parametrize("name", ["a.webp", "a.gif"])
def test_a_format_that_clears_those_colours_says_so(tmp_path, name):
    with pytest.warns(TVideoWarning, match="colours under clear pixels"):
        convert(cutout(), tmp_path / name)

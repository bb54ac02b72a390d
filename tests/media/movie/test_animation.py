"""Animated pictures as targets. Pillow reads the results."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

from tests.media.clips import CLICK, clip
from tests.media.driver import convert, pixels
from tvideo.errors import InputError, TVideoWarning
from tvideo.media import open_source


def played(path, mode="RGB"):
    with Image.open(path) as image:
        frames = [
            (np.asarray(frame.convert(mode)), frame.info["duration"])
            for frame in ImageSequence.Iterator(image)
        ]
    return np.array([frame for frame, _ in frames]), [length for _, length in frames]


@pytest.mark.parametrize("suffix", [".apng", ".webp"])
def test_every_frame_is_kept_with_its_length_across_segments(tmp_path, suffix):
    clock = "settb=1/1000,setpts='N*50+13*floor(N/3)'"
    timing = f'-vf "{clock}" -fps_mode passthrough -enc_time_base 1/1000 -bf 0'
    source = clip(tmp_path / "a.mp4", timing, frames=101, size="32x24", inputs=CLICK)
    with pytest.warns(TVideoWarning, match="audio"):
        convert(source, tmp_path / f"b{suffix}")
    video, (frames, lengths) = open_source(source), played(tmp_path / f"b{suffix}")
    np.testing.assert_array_equal(frames, np.moveaxis(pixels(video), 1, -1))
    np.testing.assert_allclose(lengths, 1000 * np.diff([*video.times, video.end]), atol=0.01)


@pytest.mark.parametrize("suffix", [".apng", ".webp"])
def test_no_frame_shows_through_the_next_or_is_merged_with_it(tmp_path, suffix):
    array = np.random.default_rng(0).integers(1, 256, (4, 9, 11, 4), np.uint8)
    array[2] = array[1]
    convert(array, tmp_path / f"a{suffix}")
    frames, lengths = played(tmp_path / f"a{suffix}", "RGBA")
    np.testing.assert_array_equal(frames, array)
    assert lengths == [40] * 4


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_an_apng_holds_16_bits(tmp_path, channels):
    array = np.random.default_rng(0).integers(0, 2**16, (3, 9, 11, channels), np.uint16)
    convert(array, tmp_path / "a.apng")
    kept = pixels(open_source(tmp_path / "a.apng"))
    np.testing.assert_array_equal(np.moveaxis(kept, 1, -1), array)


@pytest.mark.filterwarnings("ignore:.*full colour")
@pytest.mark.parametrize(("loops", "plays"), [(-1, 1), (0, 0), (3, 4)])
def test_an_animation_repeats_as_often_in_each_format(tmp_path, loops, plays):
    source = clip(tmp_path / "a.gif", f"-loop {loops}", frames=3)
    for name in ("b.apng", "c.png", "d.webp"):
        convert(source, source := tmp_path / name)
        with Image.open(source) as image:
            assert (image.n_frames, image.info["loop"]) == (3, plays)
    convert(source, tmp_path / "e.gif")
    with Image.open(tmp_path / "e.gif") as image:
        assert image.info.get("loop", -1) == loops


def test_a_pattern_still_gives_numbered_pictures(tmp_path):
    convert(np.zeros((2, 8, 8, 3), np.uint8), tmp_path / "f%d.webp")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["f1.webp", "f2.webp"]


def test_frames_too_large_for_an_animation_are_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="at most 16383"):
        convert(np.zeros((2, 2, 16_384, 3), np.uint8), tmp_path / "a.webp")

"""Damage is refused or, on request, salvaged; and an intact file is never called damaged."""

import av
import numpy as np
import pytest

from tests.media.clips import CLICK, clip, ffmpeg, flashes_and_beeps, flashing, frames_of, times_of
from tests.media.driver import convert, pixels
from tvideo.errors import InputError, TVideoWarning
from tvideo.media import open_source
from tvideo.media.movie import index

NOISY = "-vf format=yuv420p,noise=alls=60:allf=t -preset veryfast"


def places_of(path):
    with av.open(str(path)) as file:
        return [(packet.pos, packet.size) for packet in file.demux(video=0) if packet.size]


def spliced(path, start, stop=None, filling=b""):
    content = path.read_bytes()
    path.write_bytes(content[:start] + filling + (content[stop:] if stop else b""))
    return path


def salvaged(path, said=r"\d+ frames are kept"):
    with pytest.raises(InputError, match=r"cut off or damaged .*add salvage=True"):
        pixels(open_source(path))
    with pytest.warns(TVideoWarning, match=said):
        return open_source(path, salvage=True)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", "-movflags faststart"),
        ("fragments.mp4", "-movflags frag_keyframe+empty_moov -g 5"),
        ("a.mkv", ""),
        ("live.mkv", "-live 1"),
        ("a.ts", ""),
        ("a.flv", "-c:v libx264"),
    ],
)
def test_a_cut_off_recording_is_salvaged(tmp_path, name, options):
    path = clip(tmp_path / name, f"{NOISY} -bf 0 {options}")
    truth, (place, size) = pixels(open_source(path)), places_of(path)[12]
    kept = pixels(salvaged(spliced(path, place + size // 2 | 1)))
    assert len(kept) in (12, 13)
    np.testing.assert_array_equal(kept[:12], truth[:12])


@pytest.mark.usefixtures("indexing")
def test_a_damaged_frame_is_refused_or_counted(tmp_path):
    path = clip(tmp_path / "a.mp4", f"{NOISY} -g 10 -bf 0", frames=40)
    truth, (place, size) = pixels(open_source(path)), places_of(path)[23]
    spliced(path, place + size // 4, place + size, bytes(size - size // 4))
    kept = pixels(salvaged(path, r"40 frames are kept, 1 of them .*frame 23\), .* 0 are lost"))
    np.testing.assert_array_equal(kept[:23], truth[:23])
    np.testing.assert_array_equal(kept[30:], truth[30:])


@pytest.mark.usefixtures("indexing")
def test_a_damaged_first_frame_is_not_taken_for_a_late_start(tmp_path):
    path = clip(tmp_path / "a.mp4", f"{NOISY} -g 10 -bf 0 -sc_threshold 0", frames=30)
    place, size = places_of(path)[0]
    spliced(path, place, place + size, bytes(size))
    assert len(salvaged(path, "20 frames are kept.* 10 are lost").times) == 20


@pytest.mark.usefixtures("indexing")
@pytest.mark.parametrize("number", [0, 13])
def test_a_damaged_jpeg_frame_is_noticed(tmp_path, number):
    path = clip(tmp_path / "a.mov", f"{NOISY} -c:v mjpeg -q:v 2")
    place, size = places_of(path)[number]
    spliced(path, place + size // 2, place + size // 2 + 200, b"\xff\0" * 100)
    video = salvaged(path, rf"20 frames are kept, 1 of them .*frame {number}\)")
    assert len(pixels(video)) == 20


@pytest.mark.parametrize("name", ["a.wmv", "a.ogv"])
def test_a_cut_that_the_demuxer_passes_over_is_noticed(tmp_path, name):
    path = flashing(tmp_path / name, frames=50)
    assert len(open_source(path).times) > 45
    salvaged(spliced(path, path.stat().st_size * 7 // 10))


@pytest.mark.parametrize("lost", [8, 9, 21])
def test_a_lost_packet_that_held_a_whole_frame_is_noticed(tmp_path, lost):
    path = ffmpeg("-f lavfi -i color=s=64x48:d=1 -g 10 -bf 0", tmp_path / "a.ts")
    place = places_of(path)[lost][0]
    video = salvaged(spliced(path, place, place + 188), r"24 frames are kept.* 1 are lost")
    assert len(pixels(video)) == 24


def test_sound_stays_in_step_across_a_hole(tmp_path):
    path = flashing(tmp_path / "a.ts", (3, 42), "-g 10", frames=50)
    places = places_of(path)
    spliced(path, places[13][0] + 50, places[25][0] + 99)
    with pytest.warns(TVideoWarning, match="packets were lost"):
        convert(path, tmp_path / "b.mp4", salvage=True)
    flashes, beeps = flashes_and_beeps(tmp_path / "b.mp4")
    assert len(flashes) == 2
    np.testing.assert_allclose(beeps, flashes, atol=0.03)


def test_frames_that_a_matroska_demuxer_skips_are_noticed(tmp_path):
    path = clip(tmp_path / "a.mkv", f"{NOISY} -g 5 -bf 0 -cluster_time_limit 100", frames=30)
    place = places_of(path)[12][0]
    video = salvaged(spliced(path, place - 8, place + 8, bytes(16)), r"garbled.* [1-9] are lost")
    assert len(pixels(video)) == len(frames_of(path)) < 30


@pytest.mark.parametrize("kind", ["MP4", "FLV", "MKV"])
def test_a_file_appended_to_another_is_noticed(tmp_path, kind):
    path = clip(tmp_path / f"a.{kind}", "-c:v libx264")
    path.write_bytes(3 * path.read_bytes())
    assert len(salvaged(path, f"further {kind}").times) == len(frames_of(path)) < 60


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "options", "before", "after"),
    [
        ("padded.ts", "", b"", bytes(1001)),
        ("late.ts", "", b"\x11" * 77, b""),
        ("padded.m2ts", "", b"", bytes(500)),
        ("padded.mkv", "", b"", bytes(1001)),
        ("signed.mkv", "", b"", b"made with love"),
        ("live.mkv", "-live 1", b"", b""),
        ("padded.ogv", "", b"", bytes(1001)),
        ("padded.gif", "", b"", bytes(1001)),
        ("trailer.mp4", "", b"", b"a camera's own notes" * 9),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_intact_file_is_not_called_damaged(tmp_path, name, options, before, after):
    path = clip(tmp_path / name, f"-pix_fmt yuv420p {options}", inputs=CLICK)
    truth = pixels(open_source(path))
    path.write_bytes(before + path.read_bytes() + after)
    np.testing.assert_array_equal(pixels(open_source(path)), truth)


@pytest.mark.usefixtures("indexing")
def test_frames_before_the_first_key_frame_are_left_out_with_a_warning(tmp_path):
    path = clip(tmp_path / "a.ts", "-pix_fmt yuv420p -g 10 -bf 0", frames=30)
    truth = pixels(open_source(path))
    path.write_bytes(path.read_bytes()[places_of(path)[4][0] :])
    with pytest.warns(TVideoWarning, match="6 frames .* left out"):
        np.testing.assert_array_equal(pixels(open_source(path)), truth[10:])


def test_a_change_of_size_that_no_key_frame_tells_of_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_CHEAP_PIXELS", 0)
    for name, size in {"a": "64x48", "b": "48x64"}.items():
        clip(tmp_path / f"{name}.mkv", "-c:v mjpeg", size=size, frames=12)
    (tmp_path / "list.txt").write_text("file a.mkv\nfile b.mkv\nfile a.mkv\n")
    path = ffmpeg("-f concat -i list.txt -c copy", tmp_path / "c.mkv")
    assert len(times_of(path)) == 36
    with pytest.raises(InputError, match="changes size from 64x48 to 48x64"):
        pixels(open_source(path))


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_stores_cut_off_audio_is_named(tmp_path, suffix):
    convert(clip(tmp_path / f"a{suffix}", inputs=CLICK), tmp_path / "a.zarr")
    kept = tmp_path / "a.zarr" / "extras" / f"streams{suffix}"
    spliced(kept, kept.stat().st_size // 2)
    with pytest.raises(InputError, match=rf"streams\{suffix}.*(cut off|damaged)") as refusal:
        convert(tmp_path / "a.zarr", tmp_path / f"b{suffix}")
    assert "`codec`" not in str(refusal.value)


@pytest.mark.parametrize("codecs", ["H.264 MPEG-2", "MPEG-2 H.264", "H.264 H.265 H.264"])
def test_a_change_of_codec_is_not_called_damage(tmp_path, codecs):
    encoders = {"H.264": "libx264", "MPEG-2": "mpeg2video", "H.265": "libx265"}
    names, joined = codecs.split(), tmp_path / "joined.ts"
    options = (f"-pix_fmt yuv420p -c:v {encoders[name]}" for name in names)
    parts = [clip(tmp_path / "part.ts", each, size="64x64").read_bytes() for each in options]
    joined.write_bytes(b"".join(parts))
    told = f"changes codec from {names[0]} to {names[1]}"
    with pytest.raises(InputError, match=told):
        open_source(joined)
    with pytest.warns(TVideoWarning, match=told):
        assert open_source(joined, salvage=True).frames.shape[0] >= 19  # the last may be lost

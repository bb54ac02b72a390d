"""Sound that an edit list hides, and streams that begin late."""

import struct

import av
import numpy as np
import pytest

from tests.media.clips import clip, ffmpeg, flashes_and_beeps, flashing, kinds_of
from tests.media.driver import convert, pixels
from tvideo.errors import TVideoWarning
from tvideo.media import open_source

pytestmark = pytest.mark.filterwarnings("error::tvideo.TVideoWarning")
SCALES = (12_800, 48_000)  # ticks a second of the picture and the sound


def with_edits(source, path, edits):
    """Copy a MOV, with edit lists that show (start, length) in seconds of both its tracks."""
    scales = iter(SCALES)

    def edited(boxes):
        result = b""
        while boxes:
            size, kind = struct.unpack_from(">I4s", boxes)
            body, boxes = boxes[8:size], boxes[size:]
            if kind in (b"moov", b"trak", b"edts"):
                body = edited(body)
            elif kind == b"elst":
                zero, scale = int.from_bytes(body[12:16]), next(scales)
                rows = [(round(1000 * n), zero + round(at * scale), 2**16) for at, n in edits]
                body = struct.pack(f">II{3 * len(rows)}I", 0, len(rows), *np.ravel(rows))
            result += struct.pack(">I4s", len(body) + 8, kind) + body
        return result

    path.write_bytes(edited(source.read_bytes()))
    return path


def played_beeps(path):
    """When each beep comes if the samples are played one after another, as AVI has it."""
    sound = np.fromfile(ffmpeg(f"-i {path.name} -ar 8000 -f f32le", path.with_name("sound")), "f4")
    loud = np.flatnonzero(np.abs(sound) > 0.3) / 8000
    return loud[np.diff(loud, prepend=-1) > 0.1]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("edits") / "whole.mov"
    # With reordered frames, FFmpeg reads the pictures of a later edit one frame late.
    return flashing(path, (12, 62, 112), "-g 50 -bf 0 -movie_timescale 1000", frames=150)


@pytest.mark.parametrize(
    ("edits", "route", "shown"),
    [
        ([(0, 2), (3.2, 2.8)], ["b.mp4"], [0.48, 3.28]),
        ([(0, 2), (3.2, 2.8)], ["b.zarr", "c.mkv"], [0.48, 3.28]),
        ([(4, 1), (0, 1), (4.2, 0.6)], ["b.mov"], [0.48, 1.48, 2.28]),
        ([(1.2, 2)], ["b.ts"], [1.28]),
        ([(1.2, 2)], ["b.avi"], [1.28]),
        ([(1.2, 2)], ["b.zarr", "c.ts"], [1.28]),
    ],
)
def test_sound_that_an_edit_list_hides_stays_out(tmp_path, whole, edits, route, shown):
    file = with_edits(whole, tmp_path / "a.mov", edits)
    for name in route:
        convert(file, file := tmp_path / name)
    np.testing.assert_allclose(played_beeps(file), shown, atol=0.06)
    if file.suffix != ".avi":  # which has no times of display
        np.testing.assert_allclose(*flashes_and_beeps(file), atol=0.025)


def test_a_range_of_an_edited_file_keeps_its_sound_in_step(tmp_path, whole):
    source = with_edits(whole, tmp_path / "a.mov", [(0, 2), (3.2, 2.8)])
    convert(source, tmp_path / "b.mp4", frames=slice(25, 100))
    np.testing.assert_allclose(flashes_and_beeps(tmp_path / "b.mp4"), [[2.28]] * 2, atol=0.025)


def sound_packets(path, track):
    probing = {"analyzeduration": "100M", "probesize": "100M"}
    with av.open(str(path), container_options=probing) as file:
        packets = [packet for packet in file.demux(audio=track) if packet.size]
        start = packets[0].pts * packets[0].time_base - file.start_time / av.time_base
        return [bytes(packet) for packet in packets], float(start)


@pytest.mark.parametrize(
    ("name", "options", "route"),
    [
        ("a.vob", "-c:v mpeg2video -c:a ac3 -b:a 384k", ["b.mkv"]),
        ("a.vob", "-c:v mpeg2video -c:a ac3 -b:a 384k", ["b.zarr", "c.mp4"]),
        ("a.ts", "-preset ultrafast -c:a aac", ["b.mp4"]),
        ("a.ts", "-preset ultrafast -c:a aac", ["b.zarr", "c.mkv"]),
    ],
)
def test_a_track_that_begins_late_is_copied(tmp_path, name, options, route):
    sounds = "-f lavfi -i sine=d=1:r=48000 -itsoffset 20 -f lavfi -i sine=f=900:d=2:r=48000"
    options += " -map 0 -map 1 -map 2 -pix_fmt yuv420p"
    file = source = clip(tmp_path / name, options, frames=90, rate="2", inputs=sounds)
    for step in route:
        convert(file, file := tmp_path / step)
    (old, began), (new, begins) = sound_packets(source, 1), sound_packets(file, 1)
    assert len(new) == len(old)
    assert all(before.endswith(after) for before, after in zip(old, new, strict=True))
    assert begins == pytest.approx(began, abs=0.03)


@pytest.mark.parametrize("name", ["a.vob", "a.ts"])
def test_a_picture_that_begins_late_is_read(tmp_path, name):
    plain = clip(tmp_path / "plain.mkv", "-c:v mpeg2video", frames=5)
    late = "-itsoffset 20 -i plain.mkv -f lavfi -i sine=d=30:r=48000 -c:v copy -c:a mp2"
    video = open_source(ffmpeg(late, tmp_path / name))
    np.testing.assert_array_equal(pixels(video), pixels(open_source(plain)))


def test_a_late_track_that_cannot_be_copied_is_named(tmp_path):
    sound = "-itsoffset 100 -f lavfi -i sine=d=1:r=44100"
    source = clip(tmp_path / "a.flv", "-c:a mp3 -c:v flv", frames=105, rate="1", inputs=sound)
    with pytest.warns(TVideoWarning, match="late audio stream"):
        convert(source, tmp_path / "b.mkv")
    assert kinds_of(tmp_path / "b.mkv") == ["video"]


@pytest.mark.parametrize("missing", ["lt(t,0.8)", "between(t,0.2,0.8)"])
def test_sound_with_a_gap_stays_in_step_in_an_avi(tmp_path, missing):
    source = flashing(
        tmp_path / "a.mkv", (30,), f"""-af "aselect='not({missing})'" -c:a aac""", frames=40
    )
    with pytest.warns(TVideoWarning, match="becomes pcm"):
        convert(source, tmp_path / "b.avi")
    np.testing.assert_allclose(played_beeps(tmp_path / "b.avi"), [1.2], atol=0.03)

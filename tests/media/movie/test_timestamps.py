"""Sound stays in step with the picture, whatever the timestamps do."""

import numpy as np
import pytest

from tests.media.clips import clip, flashes_and_beeps, flashing, restamped, times_of
from tests.media.driver import convert, pixels
from tvideo.media import open_source
from tvideo.media.movie import index
from tvideo.media.movie.packets import Packets
from tvideo.media.movie.timestamps import align, fixed_stamps

STEP = 0.04


def odd_stamps(random, count):
    """Frame numbers, some of which are repeated or far off."""
    numbers = np.arange(count, dtype=float)
    for place in range(random.integers(2, 6), count - 6, 8):
        length = random.integers(1, 4)
        wrong = [place - 1, place + length, place + random.integers(8, 90) + 0.25, 0]
        numbers[place : place + length] = wrong[random.integers(4 if place > 9 else 3)]
    return numbers


def assert_in_step(path, count, flashes):
    seen, heard = flashes_and_beeps(path)
    assert len(times_of(path)) == count
    assert len(seen) == len(heard) == flashes
    np.testing.assert_allclose(heard, seen, atol=0.03)


def test_odd_stamps_move_no_frame_by_more_than_a_frame():
    for seed in range(300):
        times = fixed_stamps(odd_stamps(np.random.default_rng(seed), 60) * STEP, STEP)
        assert (np.diff(times) > 0).all(), seed
        np.testing.assert_allclose(times, np.arange(60) * STEP, atol=STEP, err_msg=str(seed))


def test_each_joined_recording_keeps_its_own_sound():
    for seed in range(200):
        random, start, place = np.random.default_rng(seed), 100.0, 0.0
        frames, sounds = [], []
        for number in range(random.integers(2, 6)):
            count = random.integers(30, 90)
            shown = np.arange(count) * STEP
            heard = np.arange(-0.02, count * STEP + random.uniform(-0.4, 0.6), 0.02)
            stored = np.clip(heard + random.uniform(-0.3, 0.3), 0, shown[-1])
            frames += [(start + t, place + t, number) for t in shown]
            sounds += [(start + t, place + s, number) for t, s in zip(heard, stored, strict=True)]
            place += count * STEP
            start += random.choice([0, -30, 30, random.uniform(-1, 0.3)])
        (stamps, places, parts), (ticks, heard_at, owners) = np.array(frames).T, np.array(sounds).T
        heard_at = np.rint(heard_at * 1e5).astype(int) * 100 + np.arange(len(ticks)) // 10
        ones = np.ones(len(ticks), int)
        sound = Packets(np.rint(ticks * 1e6).astype(int), 20_000 * ones, heard_at, ones, ones, 1e-6)
        times, shifts = align(stamps, places * 1e7, STEP, {1: sound}, closes_leaps=True)
        assert 0 < np.diff(times).min() <= np.diff(times).max() < 0.8, seed
        starts, seconds = np.array([(0, 0), *shifts[1]]).T
        moved = seconds[np.searchsorted(starts, heard_at, "right") - 1]
        wanted = (times - stamps)[np.searchsorted(parts, owners)]
        np.testing.assert_allclose(moved, wanted, atol=0.031, err_msg=str(seed))


@pytest.mark.parametrize("seed", range(4))
def test_sound_stays_in_step_under_odd_stamps(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(index, "_CHEAP_PIXELS", 0)
    numbers = odd_stamps(np.random.default_rng(seed), 40)
    plain = flashing(tmp_path / "a.mkv", (4, 19, 36), f"-bf {seed % 2 * 2}", frames=40)
    convert(restamped(plain, tmp_path / "b.mkv", numbers.__getitem__), tmp_path / "c.mp4")
    assert_in_step(tmp_path / "c.mp4", 40, 3)


def test_a_stray_stamp_among_reordered_frames_is_no_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_CHEAP_PIXELS", 0)
    plain = flashing(tmp_path / "a.mkv", frames=40)
    video = open_source(restamped(plain, tmp_path / "b.mkv", lambda n: 24.5 if n == 20 else n))
    np.testing.assert_array_equal(pixels(video), pixels(open_source(plain)))
    np.testing.assert_allclose(video.times, np.arange(40) * STEP, atol=1e-3)


def joined(folder, suffix, second="", sound=None):
    parts = (
        flashing(folder / f"a{suffix}", (5, 20), sound=sound),
        flashing(folder / f"b{suffix}", (9,), second),
    )
    (path := folder / f"joined{suffix}").write_bytes(b"".join(p.read_bytes() for p in parts))
    return path


@pytest.mark.filterwarnings("error", "ignore:.*it becomes")
@pytest.mark.parametrize(
    ("suffix", "second", "sound", "target"),
    [
        (".ts", "", None, "c.mp4"),
        (".ts", "-output_ts_offset 600", None, "c.mkv"),
        (".ts", "-output_ts_offset 1.1", None, "c.mp4"),
        (".ts", "", 1.6, "c.webm"),
        (".mkv", "", None, "c.mp4"),
    ],
)
def test_joined_recordings_play_in_turn(tmp_path, suffix, second, sound, target):
    convert(joined(tmp_path, suffix, second, sound), tmp_path / target)
    assert_in_step(tmp_path / target, 50, 3)
    assert np.ptp(times_of(tmp_path / target)) == pytest.approx((sound or 1) + 1, abs=0.15)


def test_quiet_sound_that_is_stored_late_stays_with_its_recording(tmp_path):
    parts = [flashing(tmp_path / f"{n}.ts", (n, 20), "-c:v libx264 -c:a aac") for n in (5, 9, 3)]
    (tmp_path / "all.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    convert(tmp_path / "all.ts", tmp_path / "c.mp4")
    assert_in_step(tmp_path / "c.mp4", 75, 6)


@pytest.mark.parametrize("through_store", [False, True])
def test_part_of_a_joined_recording_keeps_its_sound(tmp_path, through_store):
    source = joined(tmp_path, ".ts", "-output_ts_offset 600")
    if through_store:
        convert(source, source := tmp_path / "c.zarr")
    convert(source, tmp_path / "c.mp4", frames="12:45")
    assert_in_step(tmp_path / "c.mp4", 33, 2)


@pytest.mark.parametrize("offset", [0, 0.8])
def test_joined_recordings_keep_their_own_colours(tmp_path, monkeypatch, offset):
    monkeypatch.setattr(index, "_CHEAP_PIXELS", 0)
    untagged = "out_range=tv"
    codings = [untagged, "out_range=pc:out_color_matrix=bt709", untagged]
    parts = [
        clip(
            tmp_path / f"{n}.ts", f"-vf scale={c},format=yuv420p -output_ts_offset {1 + n * offset}"
        )
        for n, c in enumerate(codings)
    ]
    (tmp_path / "all.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    truth = np.concatenate([pixels(open_source(part)) for part in parts])
    video = open_source(tmp_path / "all.ts")
    np.testing.assert_array_equal(pixels(video), truth)
    np.testing.assert_array_equal(pixels(video, slice(35, 45)), truth[35:45])

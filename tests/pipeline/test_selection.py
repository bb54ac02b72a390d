"""One range, one region and one still of a video."""

import numpy as np
import pytest

import tvideo
from tests.handheld import filmed
from tests.media.clips import clip, frames_of, times_of
from tests.scenes import as_bytes, decode, encode, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.methods.learned.motion import Motion
from tvideo.methods.learned.network_stage import Learned

QUICK = {"method": "adaptive", "quiet": True}
REGION, INSIDE = (31, 21, 70, 55), np.s_[:, 29:68, 39:93]


@pytest.fixture(scope="module")
def handheld():
    blurred, sharp = filmed(8, 0.8)
    return blurred, sharp, tvideo.restore(blurred, quiet=True).video


def test_one_frame_gets_what_the_whole_job_gives_it(handheld):
    blurred, _, whole = handheld
    result = tvideo.restore(blurred, frames="4:5", quiet=True)
    np.testing.assert_allclose(result.video, whole[4:5], atol=1e-5)


def test_shots_are_numbered_from_the_sources_start_and_have_times():
    video = as_bytes(np.concatenate([pan(50, 40, 48, seed=seed) for seed in (1, 2)]))
    (shot,) = tvideo.estimate(video, frames="60:62", quiet=True).shots
    assert (shot.start, shot.start_time) == (50, 2)
    assert "frames 50:94: nothing to undo (00:02.000 to 00:03.760)" in str(shot)


def test_a_range_beside_bad_frames_does_without_them(tmp_path):
    video = through_lens(pan(12, 44, 52), psf.disk(2))[0]
    video[9] = np.nan
    np.save(tmp_path / "in.npy", video)
    with pytest.warns(tvideo.TVideoWarning, match="around the range are not used"):
        result = tvideo.restore(tmp_path / "in.npy", "disk:2", frames=":9", **QUICK)
    assert np.isfinite(result.video).all()


def test_times_are_exact_on_a_variable_rate(tmp_path):
    late = "-vf setpts=N*N/100/TB -fps_mode vfr -enc_time_base 1/1000 -c:v ffv1"
    source = clip(tmp_path / "in.mkv", late, frames=12, rate="100")
    times = times_of(source) - times_of(source)[0]
    assert times[[3, 7]] == pytest.approx([0.09, 0.49])
    everything = tvideo.open_video(source).values
    for start, end, wanted in [(0.09, "0:00.49", np.s_[3:7]), ("00:00:00.1", 0.5, np.s_[4:8])]:
        part = tvideo.open_video(source, start=start, end=end)
        np.testing.assert_array_equal(part, everything[wanted])
    tvideo.convert(source, tmp_path / "end.mkv", start=1, quiet=True)
    assert len(frames_of(tmp_path / "end.mkv")) == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "1:75"}, "seconds or"),
        ({"start": -1}, "seconds or"),
        ({"end": "soon"}, "seconds or"),
        ({"start": 9}, "past the end; the video lasts 0.160 seconds"),
        ({"start": 0.1, "end": 0.1}, "must be later"),
        ({"start": 0.05, "end": 0.06}, "No frame begins"),
        ({"start": 0, "frames": "1:2"}, "conflict"),
        ({"region": "1,2,3"}, "X,Y,WIDTH,HEIGHT"),
        ({"region": "0,0,0,9"}, "at least 8"),
        ({"region": "-1,0,9,9"}, "X,Y,WIDTH,HEIGHT"),
        ({"region": "30,0,20,20"}, "within 48 x 32"),
    ],
)
def test_bad_times_and_regions_name_the_cause(options, cause):
    with pytest.raises(tvideo.InputError, match=cause):
        tvideo.restore(np.zeros((4, 32, 48, 3)), **options)


def test_a_region_is_restored_as_in_the_whole_frame_and_nothing_else_changes(handheld):
    blurred, sharp, whole = handheld
    video = tvideo.restore(blurred, region=REGION, quiet=True).video
    assert psnr(video[INSIDE], sharp[INSIDE]) > psnr(whole[INSIDE], sharp[INSIDE]) - 0.5
    change = np.abs(255 * video - blurred)
    assert change[:, 21, 39:93].mean() < 0.2 * change[INSIDE].mean()
    change[:, 21:76, 31:101] = 0
    assert change.max() < 1e-3


def test_a_region_has_its_own_blur_and_leaves_planar_yuv_around_it_alone(tmp_path):
    soft, video = through_lens(pan(4, 126, 166), psf.disk(3))
    video = video.copy()
    video[:, 21:106, 31:121] = soft[:, 21:106, 31:121]
    source, target = encode(video, tmp_path / "in.mp4", "-crf 8"), tmp_path / "out.mp4"
    assert tvideo.estimate(source, quiet=True).blur == "none"
    report = tvideo.restore_file(source, target, region="31,21,90,85", crf=0, **QUICK)
    assert (report.blur != "none", report.rgb_stages) == (True, ())
    change = np.abs(decode(target).astype(int) - decode(source))
    assert change[INSIDE].mean() > 1
    change[:, 21:106, 31:121] = 0
    assert not change.any()


def still(video, folder, **options):
    tvideo.still(video, folder / "still.npy", 4 / 25, overwrite=True, quiet=True, **options)
    return np.load(folder / "still.npy")[0]


def test_a_still_beats_the_frame_of_the_whole_job(handheld, tmp_path):
    blurred, sharp, whole = handheld
    assert psnr(still(blurred, tmp_path), sharp[4]) > psnr(whole[4], sharp[4]) + 0.1


def test_a_still_as_evidence_gains_with_no_network(handheld, tmp_path, monkeypatch):
    blurred, sharp, _ = handheld
    for stage in (Motion, Learned):
        monkeypatch.setattr(stage, "apply", None)
    picture = still(blurred, tmp_path, method="adaptive")
    assert psnr(picture, sharp[4]) > psnr(blurred[4], sharp[4]) + 0.5


def test_a_still_of_a_region_is_enlarged_and_less_noisy(tmp_path, rng):
    sharp = pan(9, 80, 110, speed=2)
    noisy = as_bytes(sharp + rng.normal(0, 8 / 255, sharp.shape))
    picture = still(noisy, tmp_path, blur="none", region=REGION, scale=3)
    assert picture.shape == (165, 210, 3)
    truth = sharp[4, 21:76, 31:101]
    assert psnr(picture[1::3, 1::3], truth) > psnr(noisy[4, 21:76, 31:101], truth) + 3

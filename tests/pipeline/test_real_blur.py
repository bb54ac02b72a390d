"""`restore` with no blur given, on blur that changes from pixel to pixel and frame to frame."""

import gc
import json

import numpy as np
import pytest
from scipy import ndimage

import tvideo
from tests.handheld import filmed
from tests.scenes import as_bytes, decode, encode, frame_gains
from tvideo.blur import psf
from tvideo.media.movie import process
from tvideo.methods.learned.fusion import Pass


def restored(video, blur="auto", **options):
    return tvideo.restore(video, blur, quiet=True, **options)


def gains(blurred, sharp, **options):
    return frame_gains(restored(blurred, **options).video, blurred, sharp)


def through(kernels, video):
    frames = (ndimage.convolve(f / 255, k[..., None]) for f, k in zip(video, kernels, strict=True))
    return as_bytes(np.stack(list(frames)))


@pytest.fixture(scope="module")
def clip():
    blurred, sharp = filmed(16, 0.8)
    return blurred, sharp, restored(blurred)


def test_motion_blur_is_found_and_every_frame_gains(clip):
    blurred, sharp, result = clip
    gained = frame_gains(result.video, blurred, sharp)
    assert gained.mean() > 3
    assert gained.min() > 1
    (shot,) = result.report.shots
    assert (result.report.blur, shot.start, shot.stop, shot.blur) == ("motion", 0, 16, "none")
    assert shot.shutter == pytest.approx(288, rel=0.1)
    assert json.loads(result.report.to_json())["shots"][0]["shutter"] == shot.shutter


def test_frames_are_freed_without_the_garbage_collector(clip):
    gc.collect()
    gc.disable()
    try:
        assert restored(clip[0][:4], shutter=288).report.path == "flow"
        assert not [each for each in gc.get_objects() if type(each) is Pass]
    finally:
        gc.enable()


def test_the_estimate_can_be_given_to_restore(clip):
    found = tvideo.estimate(clip[0], quiet=True)
    assert found.shots == clip[2].report.shots
    np.testing.assert_array_equal(restored(clip[0], found.blur).video, clip[2].video)


def test_tiles_and_runs_of_frames_leave_no_seam(clip):
    np.testing.assert_allclose(
        restored(clip[0], chunks=(7, 50, 70)).video, clip[2].video, atol=1e-5
    )


def test_a_cluster_gives_the_same_frames_from_store_to_store(clip, client, tmp_path):
    tvideo.save_video(clip[0], tmp_path / "in.zarr", quiet=True)
    tvideo.restore_file(tmp_path / "in.zarr", tmp_path / "out.zarr", quiet=True)
    result = tvideo.open_video(tmp_path / "out.zarr").transpose(..., "channel").values
    np.testing.assert_allclose(result, clip[2].video, atol=1e-4)


@pytest.mark.parametrize("pixels", ["yuv420p", "yuv420p10le"])
def test_a_video_file_stays_in_yuv_and_launches_ffmpeg_six_times(tmp_path, monkeypatch, pixels):
    blurred, sharp = filmed(10, 0.8)
    source = encode(blurred, tmp_path / "in.mp4", f"-crf 12 -pix_fmt {pixels}")
    launches, launch = [], process.subprocess.Popen
    monkeypatch.setattr(
        process.subprocess, "Popen", lambda *a, **k: launches.append(a) or launch(*a, **k)
    )
    report = tvideo.restore_file(source, tmp_path / "out.mp4", crf=8, quiet=True)
    on_video = [call for (call,) in launches if call[0] == process.executable() and "-i" in call]
    assert 2 <= len(on_video) <= 6
    assert report.rgb_stages == ()
    assert frame_gains(decode(tmp_path / "out.mp4"), decode(source), sharp).mean() > 1.5


def test_sharp_footage_is_copied_and_the_report_says_so():
    video = filmed(8, 0, 10)[0]
    result = restored(video)
    np.testing.assert_array_equal(as_bytes(result.video), video)
    assert "unchanged" in str(result.report)


def test_a_given_shutter_overrides_the_estimate(clip):
    result = restored(clip[0][:6], shutter=90)
    assert result.report.shots[0].shutter == 90
    right = frame_gains(clip[2].video, *clip[:2])[:4].mean()
    assert frame_gains(result.video, clip[0][:6], clip[1][:6])[:4].mean() < right - 1


def test_a_method_without_a_learned_prior_leaves_motion_blur_and_says_so(clip, capsys):
    report = tvideo.restore(clip[0][:8], method="tv").report
    (shot,) = report.shots
    assert shot.shutter == pytest.approx(288, rel=0.15)
    assert "motion" not in shot.stages
    assert "motion blur is left" in shot.left[0]
    assert report.estimate.blur == "motion"
    assert "no blur" not in f"{report.stopped} {report}".lower()
    assert "motion blur is left" in capsys.readouterr().err


def test_each_shot_gets_what_it_needs():
    moving, still, soft = filmed(8, 0.8), filmed(8, 0, 1, seed=1), filmed(8, 0, 1, seed=2)
    soft = through([psf.disk(3)] * 8, soft[0]), soft[1]
    blurred, sharp = map(np.concatenate, zip(moving, still, soft, strict=True))
    result = restored(blurred)
    found = [(s.start, bool(s.shutter), s.blur != "none") for s in result.report.shots]
    assert found == [(0, True, False), (8, False, False), (16, False, True)]
    np.testing.assert_array_equal(as_bytes(result.video[8:16]), blurred[8:16])
    gained = frame_gains(result.video, blurred, sharp)
    assert min(gained[:8].min(), gained[16:].min()) > 1


def test_focus_that_hunts_is_followed_and_sharp_frames_pass_through():
    radii = 4 * np.abs(np.sin(np.pi * np.arange(16) / 14))
    video, sharp = filmed(16, 0, 1)
    blurred = through([psf.disk(r) if r > 0.6 else np.ones((1, 1)) for r in radii], video)
    gained = gains(blurred, sharp)
    assert gained[radii > 2].min() > 1.5
    assert gained[radii < 0.6] == pytest.approx(0, abs=1e-3)


def test_defocus_and_motion_are_both_undone():
    video, sharp = filmed(10, 1, 10)
    blurred = through([psf.disk(4)] * 10, video)
    result = restored(blurred)
    assert result.report.shots[0].shutter
    assert result.report.shots[0].blur != "none"
    both = frame_gains(result.video, blurred, sharp).mean()
    assert both > gains(blurred, sharp, blur="motion").mean() + 0.5


def test_repeated_frames_stay_repeats_and_still_gain():
    blurred, sharp = (np.repeat(each, 2, axis=0) for each in filmed(8, 0.8))
    video = restored(blurred, chunks=(9, 96, 128)).video
    np.testing.assert_allclose(video[::2], video[1::2], atol=1e-5)
    assert frame_gains(video, blurred, sharp).mean() > 2.5


def test_a_variable_frame_rate_is_read_from_the_time_stamps(tmp_path):
    blurred, sharp = filmed(16, 0.8, 5)
    kept = [n for n in range(16) if n % 4 != 2]
    dropping = "-vf select=mod(n\\,4)-2 -fps_mode vfr -crf 8"
    source = encode(blurred, tmp_path / "in.mkv", dropping)
    result = restored(source)
    assert result.report.shots[0].shutter == pytest.approx(288, rel=0.15)
    video = result.video.transpose(..., "channel").values
    assert frame_gains(video, decode(source), sharp[kept]).min() > 0.5


def test_interlaced_fields_are_deblurred_each_at_its_own_time(tmp_path):
    blurred, sharp = (each[::2].copy() for each in filmed(12, 0.8))
    for woven, fields in zip((blurred, sharp), filmed(12, 0.8), strict=True):
        woven[:, 1::2] = fields[1::2, 1::2]
    fields = "-vf setfield=tff -c:v ffv1 -pix_fmt bgr0"
    video = restored(encode(blurred, tmp_path / "in.mkv", fields)).video
    assert frame_gains(video.transpose(..., "channel").values, blurred, sharp).min() > 1


@pytest.mark.parametrize("event", ["flash", "fade", "dissolve", "title"])
def test_no_frame_is_harmed_by(event):
    videos = np.stack(
        [each / np.float32(s) for each, s in zip(filmed(12, 0.8), (255, 1), strict=True)]
    )
    ramp = np.linspace(-0.5, 1, 12).clip(0)[:, None, None, None]
    if event == "flash":
        videos[:, 6] = (videos[:, 6] + 0.45).clip(0, 1)
    elif event == "fade":
        videos *= 1 - 0.95 * ramp
    elif event == "dissolve":
        videos += ramp * (filmed(12, 0, 1, seed=1)[1] - videos)
    else:
        videos[:, :, 70:84, 20:110] = (np.arange(90) % 7 < 3)[:, None] * 0.8 + 0.1
    noise = np.random.default_rng(0).normal(0, 0.7 / 255, videos[0].shape)
    gained = gains(as_bytes(videos[0] + noise), videos[1])
    assert gained.min() > -0.3
    assert gained.mean() > 1


def test_counts_of_any_scale_gain_when_motion_is_asked_for():
    blurred, sharp = (each.mean(axis=3) for each in filmed(8, 0.8))
    result = restored(blurred * 1e3, "motion", axes="tyx").video / 255e3
    assert frame_gains(*(each[..., None] for each in (result, blurred / 255, sharp))).min() > 1


@pytest.mark.parametrize("shape", [(1, 96, 128), (2, 96, 128), (3, 1, 1), (5, 11, 40), (4, 33, 17)])
def test_short_and_tiny_clips_are_not_harmed(shape):
    count, rows, columns = shape
    blurred, sharp = (each[:count, :rows, :columns] for each in filmed(8, 0.8, 3))
    result = restored(blurred, "motion", shutter=288, axes="tyxc").video
    assert frame_gains(result, blurred, sharp).mean() > -0.3

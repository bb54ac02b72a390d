"""The command is stopped by a signal, and run again."""

import re
import signal

import fsspec
import numpy as np
import psutil
import pytest

import tvideo
from tests.handheld import filmed
from tests.processes import command, finished, record, wait_until
from tests.scenes import as_bytes, encode, pan, through_lens
from tvideo.blur import psf

FILES = fsspec.filesystem("file")
OPTIONS = ["--blur", "disk:2", "--chunks", "4,999,999"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    blurred, _ = through_lens(pan(110, 68, 84), psf.disk(2))
    return encode(blurred, tmp_path_factory.mktemp("resume") / "in.mp4", "-crf 12")


def frames_done(target):
    return record(FILES, f"{target}.tvideo-partial/job.json").get("done", 0)


def stop(process, how):
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(how)
    messages = process.communicate(timeout=60)[1]
    assert process.returncode == (-how if how == signal.SIGKILL else 130), messages
    assert "Traceback" not in messages
    _, alive = psutil.wait_procs(children, timeout=1)
    assert not [child for child in alive if child.status() != psutil.STATUS_ZOMBIE]


def pixels(path):
    return tvideo.open_video(path).values


@pytest.mark.parametrize(
    ("method", "name", "how"),
    [
        ("adaptive", "out.zarr", signal.SIGKILL),
        ("adaptive", "out.mp4", signal.SIGINT),
        ("tv", "out.mkv", signal.SIGKILL),
        ("tv", "out.zarr", signal.SIGTERM),
        ("gmres", "out.mp4", signal.SIGTERM),
    ],
)
def test_carries_on_from_the_frames_written(source, tmp_path, method, name, how):
    target, undisturbed = tmp_path / name, tmp_path / f"whole-{name}"
    options = [*OPTIONS, "--method", method]
    with command("restore", source, target, *options) as process:
        wait_until(lambda: frames_done(target), process)
        stop(process, how)
    with pytest.raises(tvideo.InputError, match=r"unfinished|does not exist"):
        tvideo.open_video(target)

    messages = finished("restore", source, target, *options)
    assert 0 < int(re.search(r"Carrying on from frame (\d+)", messages)[1]) < 110
    tvideo.restore_file(source, undisturbed, "disk:2", method=method, chunks=OPTIONS[3], quiet=True)
    np.testing.assert_allclose(pixels(target), pixels(undisturbed), atol=1e-5)
    assert {path.name for path in tmp_path.iterdir()} == {name, undisturbed.name}


@pytest.fixture(scope="module")
def handheld(tmp_path_factory):
    """Motion blur, a lens blur and a sharp shot as an MP4, and its undisturbed restoration."""
    folder = tmp_path_factory.mktemp("default")
    soft = as_bytes(through_lens(pan(12, 72, 88, seed=1), psf.disk(3))[0])
    shots = filmed(16, 0.8)[0], soft, as_bytes(pan(82, 64, 80, seed=2))
    video = np.concatenate([shot[:, :64, :80] for shot in shots])
    source = encode(video, folder / "in.mp4", "-crf 12")
    report = tvideo.restore_file(source, folder / "whole.mp4", quiet=True)
    assert [shot.stages for shot in report.shots] == [("motion",), ("learned",), ()]
    return source, pixels(folder / "whole.mp4")


def test_the_default_path_resumes_after_a_kill_with_its_analysis(handheld, tmp_path):
    (source, expected), target = handheld, tmp_path / "out.mp4"
    with command("restore", source, target) as process:
        wait_until(lambda: frames_done(target), process)
        stop(process, signal.SIGKILL)
    events = []
    tvideo.restore_file(source, target, quiet=True, progress=events.append)
    assert {event["phase"] for event in events} == {"restoring"}
    assert events[0]["done"] > 0
    np.testing.assert_array_equal(pixels(target), expected)


def test_the_default_path_gives_the_same_pixels_on_two_workers(handheld, client, tmp_path, capsys):
    tvideo.restore_file(handheld[0], tmp_path / "out.mp4")
    assert "this process" not in capsys.readouterr().err
    np.testing.assert_array_equal(pixels(tmp_path / "out.mp4"), handheld[1])


@pytest.mark.parametrize(("name", "how"), [("a.zarr", signal.SIGKILL), ("a.mp4", signal.SIGINT)])
def test_carries_on_within_a_global_solve(source, tmp_path, name, how):
    scratch, target = tmp_path / "scratch", tmp_path / name
    options = {"method": "golub-kahan", "frames": "0:12", "chunks": "4,999,999", "scratch": scratch}
    flags = ["--blur=disk:2", *(f"--{flag}={value}" for flag, value in options.items())]

    def passes():
        return sum(len(record(FILES, f).get("passes", [])) for f in scratch.glob("*/journal.json"))

    with command("restore", source, target, *flags, module="tests.cli.checkpointing") as process:
        wait_until(lambda: passes() > 5, process)
        stop(process, how)
    kept = passes()
    with command("restore", source, target, *flags, module="tests.cli.checkpointing") as process:
        wait_until(lambda: passes() != kept, process)
        assert passes() > kept
        assert process.wait(120) == 0
    tvideo.restore_file(source, tmp_path / f"whole-{name}", "disk:2", quiet=True, **options)
    np.testing.assert_array_equal(pixels(target), pixels(tmp_path / f"whole-{name}"))
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("change", ["options", "source"])
def test_other_work_is_not_mixed_in(source, tmp_path, change):
    video, target = pixels(source).transpose(0, 2, 3, 1), tmp_path / "out.zarr"
    np.save(source := tmp_path / "in.npy", video)
    with command("restore", source, target, *OPTIONS) as process:
        wait_until(lambda: frames_done(target), process)
        stop(process, signal.SIGKILL)
    strength = 2 if change == "options" else 1
    if change == "source":
        np.save(source, video := 255 - video)
    with pytest.warns(tvideo.TVideoWarning, match="starting again"):
        tvideo.restore_file(source, target, "disk:2", strength=strength, quiet=True)
    expected = tvideo.restore(video, "disk:2", strength=strength, quiet=True).video
    np.testing.assert_allclose(pixels(target).transpose(0, 2, 3, 1), expected, atol=1e-4)


def test_a_second_job_on_a_target_is_refused(source, tmp_path):
    target = tmp_path / "out.zarr"
    with command("restore", source, target, *OPTIONS) as first:
        wait_until(lambda: frames_done(target), first)
        first.send_signal(signal.SIGSTOP)
        with pytest.raises(tvideo.InputError, match="Another job"):
            tvideo.restore_file(source, target, "disk:3", overwrite=True)
        first.send_signal(signal.SIGCONT)
        assert first.wait(120) == 0
    expected = tvideo.restore(source, "disk:2", quiet=True).video.values
    np.testing.assert_allclose(pixels(target), expected, atol=1e-4)

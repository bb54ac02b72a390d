import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.media.clips import clip
from tests.media.driver import convert, pixels
from tvideo.errors import InputError, TVideoWarning
from tvideo.media import open_source, open_target
from tvideo.options import Options

NAMES = ["b.mp4", "b.zarr", "b.npy", "b.tif", "b"]
JOB = """
import resource, sys
from tests.media.driver import *
video = open_source(sys.argv[1])
if sys.argv[3:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[3]),) * 2)
with open_target(sys.argv[2], video, Options(), job="job", dtype="u1") as sink:
    pump(video, sink, stop=None if sys.argv[3:] else 112)
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return clip(tmp_path_factory.mktemp("source") / "a.mp4", frames=150)


def job(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", JOB, *map(str, arguments)]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], text=True, **pipes)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("name", NAMES)
def test_a_stopped_job_carries_on_to_the_same_result(tmp_path, source, name):
    convert(source, tmp_path / "whole" / name)
    convert(source, tmp_path / name, stop=112)
    assert name == "b.zarr" or not (tmp_path / name).exists()
    assert convert(source, tmp_path / name, chunks=(9, 20, 64)) >= 50
    assert names_in(tmp_path) == [name, "whole"]
    resumed, whole = (pixels(open_source(tmp_path / part / name)) for part in ("", "whole"))
    np.testing.assert_array_equal(resumed, whole)


def test_a_killed_job_leaves_no_lock_and_no_ffmpeg(tmp_path, source):
    with job(source, tmp_path / "b.mp4") as running:
        try:
            running.stdout.readline()
            with pytest.raises(InputError, match="Another job"):
                convert(source, tmp_path / "b.mp4")
            children = psutil.Process(running.pid).children()
            encoder = [child for child in children if "ffmpeg" in child.name()][-1]
            encoder.suspend()  # so that it cannot end merely because its input does
        finally:
            running.kill()
    _, alive = psutil.wait_procs(children, timeout=3)
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    assert convert(source, tmp_path / "b.mp4") >= 50


@pytest.mark.parametrize("name", NAMES)
def test_an_old_target_stays_until_the_new_one_is_whole(tmp_path, source, name):
    old, target = np.zeros((150, 16, 16, 3), np.uint8), tmp_path / name
    convert(old, target)
    with pytest.raises(InputError, match="overwrite=True"):
        convert(source, target)
    convert(source, target, overwrite=True, stop=112)
    assert pixels(open_source(target)).shape == (150, 3, 16, 16)
    with pytest.warns(TVideoWarning, match="starting again"):
        assert convert(source, target, overwrite=True, job="another") == 0
    assert pixels(open_source(target)).shape == (150, 3, 48, 64)
    assert names_in(tmp_path) == [name]


def test_scratch_lives_as_long_as_the_jobs_work(tmp_path, source):
    def visit(job):
        with open_target(tmp_path / "b.npy", video, Options(), job=job, dtype="f4") as sink:
            found = names_in(Path(sink.scratch))
            Path(sink.scratch, str(job)).touch()
        return found

    video = open_source(source)
    assert [visit("one"), visit("one")] == [[], ["one"]]
    with pytest.warns(TVideoWarning, match="starting again"):
        assert visit(None) == []
    assert names_in(tmp_path) == []


def test_the_source_and_foreign_folders_are_safe(tmp_path, source):
    (tmp_path / "link.mp4").symlink_to(source)
    (tmp_path / "file").touch()
    for name in ("mine.zarr", "mine.mp4"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "thesis").touch()
    refusals = {"link.mp4": "the source", "mine.zarr": "never", "mine.mp4": "never"}
    for name, message in (refusals | {"file/b.mp4": "cannot be written"}).items():
        with pytest.raises(InputError, match=message):
            convert(source, tmp_path / name, overwrite=True)
    assert names_in(tmp_path) == ["file", "link.mp4", "mine.mp4", "mine.zarr"]
    assert len(list(tmp_path.glob("*/thesis"))) == 2


def test_too_little_space_is_known_beforehand(tmp_path, source, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(InputError, match="free some space"):
        convert(source, tmp_path / "b.npy", stop=0)


@pytest.mark.parametrize("name", ["b.mp4", "b.zarr"])
def test_a_disk_that_fills_is_named(tmp_path, source, name):
    with job(source, tmp_path / name, 5000) as running:
        assert "free some disk space" in running.communicate()[1].splitlines()[-1]
    assert not (tmp_path / name).exists()

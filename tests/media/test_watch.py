"""One result never holds frames of two sources."""

import os

import numpy as np
import pytest
import zarr

import tvideo
from tests.web import serving
from tvideo.media.sink import TargetSink

pytestmark = pytest.mark.filterwarnings("ignore::tvideo.TVideoWarning")

SHAPE = (8, 6, 6)


def convert(source, target):
    tvideo.convert(source, target, chunks=(2, 6, 6), quiet=True)


def put(path, level, *, stops=False, mtime=10**9):
    array = np.full(SHAPE, level, np.float32)
    array[6:] = np.nan if stops else level
    if path.suffix == ".npy":
        np.save(path, array)
    else:
        zarr.create_array(path, data=array, chunks=(2, 6, 6), compressors=None, overwrite=True)
    for file in (path, *path.rglob("*")):
        os.utime(file, (mtime, mtime))
    return path


def levels(target):
    return np.unique(tvideo.open_video(target)).tolist()


@pytest.mark.parametrize("second", ["a.npy", "b.npy"])
def test_a_file_of_the_same_size_and_date_is_not_resumed(tmp_path, second):
    with pytest.raises(tvideo.InputError, match="NaN"):
        convert(put(tmp_path / "a.npy", 0.25, stops=True), tmp_path / "out.zarr")
    convert(put(tmp_path / second, 0.75), tmp_path / "out.zarr")
    assert levels(tmp_path / "out.zarr") == [0.75]


@pytest.mark.parametrize("name", ["a.npy", "a.zarr"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_url_whose_content_changed_is_not_resumed(tmp_path, name, dated):
    put(tmp_path / name, 0.25, stops=True)
    with serving(tmp_path, dated=dated) as url:
        with pytest.raises(tvideo.InputError, match="NaN"):
            convert(f"{url}/{name}", tmp_path / "out.zarr")
        put(tmp_path / name, 0.75, mtime=10**9 + 60)
        convert(f"{url}/{name}", tmp_path / "out.zarr")
    assert levels(tmp_path / "out.zarr") == [0.75]


@pytest.mark.parametrize("name", ["in.npy", "in.zarr", "in"])
def test_a_source_that_is_replaced_stops_the_job(tmp_path, monkeypatch, name):
    for folder, level in (("now", 50), ("next", 200)):
        tvideo.save_video(np.full(SHAPE, level, np.uint8), tmp_path / folder / name, quiet=True)
    reached = TargetSink.reached

    def replacing(sink, done):
        if done == 8:  # too late for any check but the last
            (tmp_path / "now" / name).rename(tmp_path / "gone")
            (tmp_path / "next" / name).rename(tmp_path / "now" / name)
        reached(sink, done)

    monkeypatch.setattr(TargetSink, "reached", replacing)
    with pytest.raises(tvideo.TVideoError, match="changed while it was being read"):
        convert(tmp_path / "now" / name, tmp_path / "out.zarr")
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize("name", ["in.npy", "in.zarr", "in"])
def test_strays_modes_and_dates_are_no_change(tmp_path, monkeypatch, name):
    tvideo.save_video(np.full(SHAPE, 50, np.uint8), source := tmp_path / name, quiet=True)
    reached = TargetSink.reached

    def tidying(sink, done):
        for path in (source, *source.rglob("*")):
            path.chmod(0o750)
            os.utime(path, (done, done))
            if path.is_dir():
                (path / ".DS_Store").write_text(str(done))
                (path / "Thumbs.db").write_text(str(done))
        reached(sink, done)

    monkeypatch.setattr(TargetSink, "reached", tidying)
    convert(source, tmp_path / "out.zarr")
    assert levels(tmp_path / "out.zarr") == [50]

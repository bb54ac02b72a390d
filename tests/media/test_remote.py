import json

import fsspec
import numpy as np
import pytest

from tests.media.clips import CLICK, clip
from tests.media.driver import convert, pixels
from tests.s3 import s3_bucket  # noqa: F401
from tvideo.errors import InputError, redact
from tvideo.media import open_source, open_target, to_xarray
from tvideo.options import Options
from tvideo.storage import lock


@pytest.fixture
def folder(s3_bucket, request):  # noqa: F811
    return f"{s3_bucket}/{request.function.__name__}"


@pytest.mark.parametrize("name", ["b.mp4", "b.zarr", "b.npy", "b.tif", "b"])
def test_targets_resume_replace_and_read_back(folder, tmp_path, name):
    frames = 100 if name == "b.mp4" else 6
    source, target = clip(tmp_path / "a.mp4", frames=frames), f"{folder}/{name[2:]}x/{name}"
    convert(source, tmp_path / name)
    convert(np.zeros((2, 16, 16, 3), np.uint8), target)
    convert(source, target, chunks=(frames // 2, 99, 99), stop=1, overwrite=True)
    assert convert(source, target, overwrite=True) == frames // 2
    tail = slice(frames - 5, frames)
    np.testing.assert_array_equal(
        *(pixels(open_source(p), tail) for p in (target, tmp_path / name))
    )
    assert not [path for path in fsspec.filesystem("s3").find(folder) if "partial" in path]


def test_credentials_reach_no_attribute_or_message(folder, tmp_path):
    storage, secret = fsspec.filesystem("s3"), folder.replace("://", "://testing:hush/hush@")
    storage.put_file(str(clip(tmp_path / "a.mp4", inputs=CLICK)), f"{folder}/a.mp4")
    convert(f"{secret}/a.mp4", f"{secret}/b.zarr", job=secret)
    convert(f"{secret}/b.zarr", tmp_path / "c.mp4")
    assert [stream.kind for stream in open_source(tmp_path / "c.mp4").info.streams] == ["audio"]
    with pytest.raises(InputError, match="does not exist") as error:
        open_source(f"{secret}/gone.mp4")
    attrs = to_xarray(open_source(f"{secret}/a.mp4")).attrs
    assert "hush" not in f"{error.value} {attrs} {storage.cat(f'{folder}/b.zarr/zarr.json')}"


def test_a_lease_stops_a_second_job_until_it_expires(folder, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    array, target = np.ones((4, 4), np.float32), f"{folder}/b.npy"
    first = open_target(target, open_source(array), Options(), job="one", dtype="f4")
    with first, pytest.raises(InputError, match="Another job"):
        convert(array, target)
    dead = json.dumps({"id": "0", "host": "another machine", "pid": 1, "started": 0})
    fsspec.filesystem("s3").pipe_file(f"{target}.tvideo-partial/lock", dead.encode())
    convert(array, target)
    assert pixels(open_source(target)).sum() == 16


def test_redact():
    text = "see s3://key:a/b+c@bucket/x and x://host:80/me@2x.mp4?sig=abc too"
    assert redact(text) == "see s3://bucket/x and x://host:80/me@2x.mp4 too"

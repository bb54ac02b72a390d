"""An overwrite that fails at any point leaves the old result or the new one, whole."""

import errno
import itertools
import os
import shutil
from contextlib import contextmanager, suppress
from functools import partial

import fsspec
import numpy as np
import pytest
import s3fs

import tvideo
from tests.media.driver import pixels
from tests.s3 import s3_bucket  # noqa: F401
from tvideo.media import open_source

pytestmark = pytest.mark.filterwarnings("ignore::tvideo.TVideoWarning")

OLD, NEW = (np.full((2, 4, 4, 3), level, np.uint8) for level in (50, 200))


def save(array, target):
    tvideo.save_video(array, target, overwrite=True, quiet=True, chunks=(1, 4, 4))


def level_of(target):
    video = pixels(open_source(target))
    assert video.shape == (2, 3, 4, 4)
    (level,) = np.unique(video)
    return level


class Fault:
    """Fails the change numbered `first`, and if `lasting` all later ones, as a kill would."""

    def __init__(self, first, lasting):
        self.first, self.lasting, self.struck = first, lasting, False
        self._numbers = itertools.count()

    def step(self):
        number = next(self._numbers)
        if number == self.first or (self.lasting and number > self.first):
            self.struck = True
            raise PermissionError(errno.EACCES, "refused")


@contextmanager
def on_disk(fault):
    def failing(plain, *arguments, **more):
        fault.step()
        return plain(*arguments, **more)

    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace", "link", "rmdir"):
            patch.setattr(os, name, partial(failing, getattr(os, name)))
        yield


@contextmanager
def on_s3(step):
    plain = s3fs.S3FileSystem._call_s3

    async def failing(self, method, *arguments, **more):
        if method.startswith(("put", "copy", "delete")):
            step(method, more.get("Key", ""))
        return await plain(self, method, *arguments, **more)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_call_s3", failing)
        yield


@pytest.mark.parametrize(
    ("name", "exchanges", "lasting"),
    [
        ("b.zarr", True, True),
        ("b.zarr", False, True),
        ("b.zarr", False, False),
        ("b.npy", True, True),
        ("b", True, True),
        ("b", True, False),
    ],
)
def test_each_change_to_a_disk_fails_in_turn(tmp_path, monkeypatch, name, exchanges, lasting):
    if not exchanges:  # as on NFS
        monkeypatch.setattr("sys.platform", "other")
    save(OLD, tmp_path / "old" / name)
    seen = set()
    for first in itertools.count():
        folder, fault = tmp_path / str(first), Fault(first, lasting)
        shutil.copytree(tmp_path / "old", folder)
        with on_disk(fault), suppress(tvideo.TVideoError):
            save(NEW, folder / name)
        seen.add(level_of(folder / name))
        if not fault.struck:
            break
    assert seen == {50, 200}


@pytest.mark.parametrize("name", ["b.zarr", "b"])
def test_each_change_to_a_target_on_s3_fails_in_turn(s3_bucket, tmp_path, name):  # noqa: F811
    s3, seen = fsspec.filesystem("s3", use_listings_cache=False), set()
    save(OLD, tmp_path / name)
    for first in itertools.count():
        target, fault = f"{s3_bucket}/turn-{first}/{name}", Fault(first, lasting=True)
        s3.put(str(tmp_path / name), target, recursive=True)

        def step(method, key, fault=fault):
            if fault.struck or "partial" not in key:  # until then the old one is not touched
                fault.step()

        with on_s3(step), suppress(tvideo.TVideoError):
            save(NEW, target)
        seen.add(level_of(target))
        if not fault.struck:
            break
    assert 200 in seen
    assert first > 1


@pytest.mark.parametrize("resumable", [False, True])
def test_the_next_job_completes_a_replacement(s3_bucket, tmp_path, resumable):  # noqa: F811
    def step(method, key):
        if "/b.zarr/video/c" in key and not method.startswith("delete"):
            raise PermissionError("refused")

    folder, s3 = f"{s3_bucket}/next-{resumable}", fsspec.filesystem("s3", use_listings_cache=False)
    target, source = f"{folder}/b.zarr", tmp_path / "new.npy" if resumable else NEW
    np.save(tmp_path / "new.npy", NEW)
    save(OLD, target)
    with on_s3(step), pytest.raises(tvideo.TVideoError, match="cannot be written"):
        save(source, target)
    assert b'"tvideo_complete": false' in s3.cat_file(f"{target}/zarr.json")
    with pytest.warns(tvideo.TVideoWarning, match="only partly replaced"):
        assert level_of(target) == 200
    if resumable:
        save(source, target)
    else:
        with pytest.raises(tvideo.InputError, match="exists"):
            tvideo.save_video(OLD, target, quiet=True)
    assert not [path for path in s3.find(folder) if ".tvideo" in path]
    assert level_of(target) == 200

import dask
import numpy as np
import pytest

from tests.media.driver import convert, pixels
from tests.s3 import s3_bucket  # noqa: F401
from tvideo.errors import TVideoError
from tvideo.media import open_source, open_target
from tvideo.options import Options

FIRST, SECOND = (np.full((2, 4, 4, 3), level, np.uint8) for level in (50, 200))


@pytest.fixture(params=["disk", "s3"])
def target(request, tmp_path):
    folder = tmp_path if request.param == "disk" else request.getfixturevalue("s3_bucket")
    return f"{folder}/{tmp_path.name}.zarr"


@pytest.fixture
def late_task(target):
    video, span = open_source(FIRST), slice(0, 2)
    with open_target(target, video, Options(), job="first", dtype="u1") as sink:
        sink.start((2, 4, 4))
        (block,) = video.frames.blocks(span, [video.frames.whole_frame])
        return sink.stager(span, video.frames.whole_frame, block)


def test_a_task_of_an_ended_job_cannot_write_into_the_next_store(target, late_task):
    convert(SECOND, target, job="second")
    with pytest.raises(TVideoError, match="removed or replaced"):
        dask.compute(late_task, scheduler="sync")
    assert (pixels(open_source(target)) == 200).all()


def test_nor_one_that_had_already_passed_its_check(target, late_task, monkeypatch):
    convert(SECOND, target, job="second")
    with monkeypatch.context() as patch:
        patch.setattr("tvideo.storage.fence.Fence.check", lambda _: patch.undo())
        with pytest.raises(TVideoError):
            dask.compute(late_task, scheduler="sync")
    assert (pixels(open_source(target)) == 200).all()

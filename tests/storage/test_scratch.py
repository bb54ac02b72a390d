import gc
import pickle

import pytest

from tvideo.errors import InputError
from tvideo.runtime.cluster import check_on_workers
from tvideo.storage.scratch import Scratch


def test_touches_nothing_until_prepared_and_removes_only_its_own(tmp_path):
    (tmp_path / "theirs").write_text("keep")
    scratch = Scratch(str(tmp_path), "../odd job")
    assert len(list(tmp_path.iterdir())) == 1
    scratch.prepare()
    scratch.write("note", b"kept")
    del scratch
    gc.collect()
    again = Scratch(str(tmp_path), "../odd job")
    assert (again.read("note"), again.read("other")) == (b"kept", None)
    again.remove()
    assert [path.name for path in tmp_path.iterdir()] == ["theirs"]


def test_an_unnamed_job_goes_with_the_original_not_with_a_workers_copy(tmp_path):
    scratch = Scratch(str(tmp_path), None)
    scratch.prepare()
    pickle.loads(pickle.dumps(scratch))
    gc.collect()
    assert list(tmp_path.iterdir())
    del scratch
    assert not list(tmp_path.iterdir())


def test_refuses_too_little_room_a_file_and_a_link(tmp_path):
    with pytest.raises(InputError, match="PiB of scratch space"):
        Scratch(str(tmp_path), "job").prepare(2**50)
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot use the scratch folder"):
        Scratch(str(tmp_path / "file"), "job").prepare()
    (tmp_path / "tvideo-job").symlink_to(tmp_path)
    with pytest.raises(InputError, match="not yours"):
        Scratch(str(tmp_path), "job").prepare()


def test_messages_leave_out_credentials():
    with pytest.raises(InputError, match="nosuch://bucket/tvideo-job") as caught:
        Scratch("nosuch://name:sec/ret@bucket", "job").prepare()
    assert "sec" not in str(caught.value)


def test_reports_workers_that_cannot_see_it(client, tmp_path):
    shared, private = Scratch(str(tmp_path), None), Scratch("memory://private", None)
    check_on_workers(shared.prepare())
    with pytest.raises(InputError, match="Workers cannot use the scratch folder"):
        check_on_workers(private.prepare())

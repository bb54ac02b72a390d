"""Servers that fail for a moment, and S3 services that are not Amazon's."""

import re

import numpy as np
import pytest

import tvideo
from tests.faults import refusal, s3_server, web_server
from tests.media.driver import convert, pixels
from tvideo.cli import run
from tvideo.media import open_source
from tvideo.storage.location import Location

VIDEO = np.arange(4 * 8 * 8, dtype=np.uint8).reshape(4, 8, 8)


def test_a_passing_fault_is_retried(tmp_path):
    np.save(tmp_path / "a.npy", VIDEO)
    turns = iter(range(999))
    with web_server(
        tmp_path, lambda _, usual: usual() if next(turns) % 3 else refusal(503, "Busy")
    ) as url:
        np.testing.assert_array_equal(pixels(open_source(f"{url}/a.npy"))[:, 0], VIDEO)


@pytest.mark.parametrize(
    ("answer", "status", "words"),
    [(503, 1, "is unavailable"), (404, 2, "does not exist"), (403, 2, "cannot be read")],
)
def test_only_a_lasting_refusal_is_status_2(tmp_path, monkeypatch, capsys, answer, status, words):
    monkeypatch.setenv("TVIDEO_RETRY_SECONDS", "0.1")
    with web_server(tmp_path, lambda *_: refusal(answer, "No")) as url:
        assert run(["convert", f"{url}/a.mp4", str(tmp_path / "b.mp4")]) == status
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("scheme", ["http", "ftp"])
def test_a_server_that_is_only_read_is_no_target(scheme):
    with pytest.raises(tvideo.InputError, match="only reads from"):
        tvideo.save_video(VIDEO, f"{scheme}://127.0.0.1:1/b.npy")


def without_condition(request, usual):
    response = usual()
    if response.status_code == 412:
        response.set_data(re.sub(rb"<Condition>.*</Condition>", b"", response.get_data()))
    return response


def without_conditional_writes(request, usual):
    return refusal(501, "NotImplemented") if "If-None-Match" in request.headers else usual()


@pytest.mark.parametrize("service", [without_condition, without_conditional_writes])
def test_a_store_resumes_over_chunks_that_exist(service):
    with s3_server(service.__name__.replace("_", "-"), service) as bucket:
        convert(VIDEO, f"{bucket}/b.zarr", chunks=(2, 8, 8), stop=2)
        Location(f"{bucket}/b.zarr/video/c/1/0/0/0").write(b"written, but not yet recorded")
        assert convert(VIDEO, f"{bucket}/b.zarr") == 2
        np.testing.assert_array_equal(pixels(open_source(f"{bucket}/b.zarr"))[:, 0], VIDEO)


def test_without_the_right_to_list_a_file_is_read_and_a_target_refused(tmp_path):
    def unlisted(request, usual):
        is_listing = request.path.strip("/") == "unlisted"
        response = usual()  # S3 does not tell such a user whether a key is missing
        return (
            refusal(403, "AccessDenied") if is_listing or response.status_code == 404 else response
        )

    np.save(tmp_path / "a.npy", VIDEO)
    with s3_server("unlisted", unlisted) as bucket:
        Location(f"{bucket}/a.npy").upload(tmp_path / "a.npy")
        tvideo.convert(f"{bucket}/a.npy", tmp_path / "b.npy", quiet=True)
        with pytest.raises(tvideo.InputError, match="s3:ListBucket"):
            tvideo.convert(tmp_path / "a.npy", f"{bucket}/b.npy", quiet=True)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), VIDEO)

"""The command against a real `dask scheduler`, `dask worker` processes and an S3 server."""

import sys

import fsspec
import numpy as np
import pytest
from distributed import Client, Security

import tvideo
from tests.processes import command, dask_cluster, finished, record, wait_until
from tests.s3 import s3_bucket  # noqa: F401
from tests.scenes import as_bytes, decode, encode, pan, through_lens
from tvideo.blur import psf
from tvideo.storage.zarr_store import RemoteStore

BLURRED = as_bytes(through_lens(pan(56, 68, 84), psf.disk(2))[0])


def pixels(path):
    return tvideo.open_video(path).values.transpose(0, 2, 3, 1)


def in_memory(frames=slice(None), **options):
    return tvideo.restore(BLURRED[frames], "disk:2", quiet=True, **options).video


@pytest.fixture(scope="module")
def stored(s3_bucket):  # noqa: F811
    tvideo.save_video(BLURRED, f"{s3_bucket}/cluster/in.zarr", quiet=True)
    return f"{s3_bucket}/cluster/in.zarr"


@pytest.fixture(scope="module")
def scheduler(stored, tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("cluster")) as (file, _):
        with Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(2)
        yield file


def test_a_killed_command_carries_on_in_s3_and_tells_no_secret(stored, scheduler, tmp_path):
    target, s3 = stored.replace("in.zarr", "killed.zarr"), fsspec.filesystem("s3")
    urls = [url.replace("://", "://testing:hush@") for url in (stored, target)]
    call = ["restore", *urls, "--blur=disk:2", "--chunks=4,99,99", f"--scheduler={scheduler}"]
    call += ["--report", tmp_path / "report.json"]
    with command(*call) as process:
        wait_until(lambda: record(s3, f"{target}.tvideo-partial/job.json").get("done"), process)
    messages = finished(*call)
    assert "Carrying on from frame" in messages
    assert "Dask dashboard: http://127.0.0.1:" in messages
    np.testing.assert_allclose(pixels(target), in_memory(), atol=1e-4)
    attributes = s3.cat_file(f"{target}/zarr.json").decode()
    assert "hush" not in messages + attributes + (tmp_path / "report.json").read_text()


def test_no_pixels_of_a_store_pass_through_the_client(stored, scheduler, monkeypatch):
    touched = []
    for name, method in (("get", RemoteStore.get), ("set", RemoteStore.set)):

        def noting(self, key, *rest, plain=method, **more):
            touched.append(key)
            return plain(self, key, *rest, **more)

        monkeypatch.setattr(RemoteStore, name, noting)
    target = stored.replace("in.zarr", "direct.zarr")
    tvideo.restore_file(
        stored, target, "disk:2", method="adaptive", scheduler=scheduler, quiet=True
    )
    assert "video/zarr.json" in touched
    assert not [key for key in touched if key.startswith("video/c")]
    np.testing.assert_allclose(pixels(target), in_memory(method="adaptive"), atol=1e-4)


def test_large_blocks_draw_no_warning_from_dask(scheduler, tmp_path):
    encode(np.tile(BLURRED[:8], (1, 12, 12, 1)), tmp_path / "in.mp4", "-preset ultrafast")
    call = ["restore", "in.mp4", "out.npy", "--blur=disk:2", f"--scheduler={scheduler}"]
    call.append("--effort=fast")
    assert "Warning" not in finished(*call, cwd=tmp_path)


def test_a_video_file_may_be_named_by_a_relative_path(scheduler, tmp_path):
    encode(BLURRED[:20], tmp_path / "in.mp4")
    finished(
        "restore", "in.mp4", "far.mp4", "--blur=disk:2", "--scheduler", scheduler, cwd=tmp_path
    )
    tvideo.restore_file(tmp_path / "in.mp4", tmp_path / "near.mp4", "disk:2", quiet=True)
    far, near = (decode(tmp_path / name).astype(float) for name in ("far.mp4", "near.mp4"))
    assert np.abs(far - near).mean() < 1


@pytest.mark.parametrize("method", ["adaptive", "golub-kahan"])
def test_a_worker_is_killed_mid_solve(stored, tmp_path, method):
    target, s3 = stored.replace("in.zarr", f"{method}.zarr"), fsspec.filesystem("s3")
    frames, scratch = slice(0, 56 if method == "adaptive" else 8), f"{target}-scratch"
    flags = ["--blur=disk:2", "--noise=4/255", "--chunks=4,99,99", f"--method={method}"]
    flags += [f"--frames=:{frames.stop}", f"--scratch={scratch}"]

    def under_way():
        s3.invalidate_cache()
        journals = [record(s3, path) for path in s3.glob(f"{scratch}/*/journal.json")]
        written = record(s3, f"{target}.tvideo-partial/job.json").get("done")
        return written or any(len(journal.get("passes", [])) > 3 for journal in journals)

    with dask_cluster(tmp_path) as (file, workers):
        with Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(2)
        call = ["restore", stored, target, *flags, "--scheduler", file]
        with command(*call, module="tests.cli.checkpointing") as process:
            wait_until(under_way, process)
            workers[0].kill()
            messages = process.communicate(timeout=240)[1]
    assert process.returncode == 0, messages
    expected = in_memory(frames, method=method, noise=4 / 255)
    np.testing.assert_allclose(pixels(target), expected, atol=1e-3)
    s3.invalidate_cache()
    assert not s3.find(scratch)


@pytest.mark.parametrize("hidden", ["source", "target"])
def test_a_path_that_workers_cannot_see_is_refused(stored, scheduler, tmp_path, hidden):
    paths = {"source": stored, "target": tmp_path / "out.zarr", hidden: "memory://only-here.zarr"}
    if hidden == "source":
        tvideo.save_video(BLURRED[:4], paths["source"], quiet=True)
    with pytest.raises(tvideo.InputError, match="Workers cannot see"):
        tvideo.restore_file(*paths.values(), "disk:2", scheduler=scheduler, quiet=True)
    assert not list(tmp_path.iterdir())
    for path in fsspec.filesystem("memory").glob("/only-here*"):
        fsspec.filesystem("memory").rm(path, recursive=True)


def test_another_version_on_a_worker_is_refused(scheduler, tmp_path):
    def claim(version):
        sys.modules.setdefault("tvideo", __import__("tvideo")).__version__ = version

    with Client(scheduler_file=str(scheduler)) as client:
        client.run(claim, "0.0.1", workers=list(client.nthreads())[:1])
        try:
            with pytest.raises(tvideo.InputError, match=r"has tvideo 0\.0\.1 and this machine"):
                tvideo.restore_file(BLURRED, tmp_path / "out.npy", "disk:2")
        finally:
            client.run(claim, tvideo.__version__)


def test_tls_comes_from_dasks_configuration(tmp_path, monkeypatch):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": tmp_path / "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__{k.upper()}": tmp_path / f"{k}.pem" for k in ("cert", "key")}
    for name, value in settings.items():
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__{name}", str(value))
    np.save(tmp_path / "in.npy", BLURRED[:8])
    with dask_cluster(tmp_path, workers=1, protocol="tls") as (file, _):
        assert "tls://" in file.read_text()
        finished("convert", "in.npy", "out.npy", "--scheduler", file, cwd=tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), BLURRED[:8])

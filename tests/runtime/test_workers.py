"""Schedulers that are late or absent, and workers that are frozen or differently installed."""

import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import tvideo
from tests.processes import dask_cluster
from tvideo.cli import run
from tvideo.errors import StorageError
from tvideo.runtime import connection, workers
from tvideo.runtime.cluster import check_on_workers
from tvideo.storage.failures import TransientComplaint

CONNECT = "distributed.comm.timeouts.connect"
VIDEO = np.arange(8 * 8 * 8, dtype=np.uint16).reshape(8, 8, 8)


@pytest.fixture
def closed_port():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{closed.getsockname()[1]}"


def test_status_1_is_for_a_scheduler_that_may_yet_come(tmp_path, capsys, closed_port):
    np.save(tmp_path / "a.npy", VIDEO)
    call = ["convert", str(tmp_path / "a.npy"), str(tmp_path / "b.npy"), "--scheduler"]
    statuses = {closed_port: 1, str(tmp_path / "none.json"): 1, "nosuch://127.0.0.1:1": 2}
    for scheduler, status in statuses.items():
        with dask.config.set({CONNECT: "0.3s"}):
            assert run([*call, scheduler]) == status
        (line,) = capsys.readouterr().err.splitlines()
        assert scheduler in line
        assert dask.config.get("scheduler", None) is None


def test_a_stale_scheduler_file_is_read_again(tmp_path, monkeypatch, cluster, closed_port):
    monkeypatch.setattr(connection, "_REREAD_SECONDS", 0.5)
    file = tmp_path / "scheduler.json"
    file.write_text(f'{{"address": "{closed_port}"}}')
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(tvideo.save_video, VIDEO, tmp_path / "b.npy", scheduler=file, quiet=True)
        with pytest.raises(TimeoutError):
            job.result(timeout=1)
        file.write_text(f'{{"address": "{cluster.scheduler_address}"}}')
        job.result()
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), VIDEO)


@pytest.mark.parametrize("who", ["scheduler", "worker"])
def test_another_python_is_refused_before_it_is_sent_code(tmp_path, monkeypatch, who):
    sent = []
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, worker_dashboard_address="127.0.0.1:0", **loopback) as cluster,
        Client(cluster) as client,
    ):

        def pretend(server):
            server.handlers["versions"] = lambda **_: {"packages": {"python": "3.99.0.final.0"}}

        if who == "scheduler":
            pretend(cluster.scheduler)
            monkeypatch.setattr(client, "run_on_scheduler", lambda *call, **_: sent.append(call))
        else:
            client.run(lambda dask_worker: pretend(dask_worker))
        for name in ("run", "compute", "submit"):
            monkeypatch.setattr(client, name, lambda *call, **_: sent.append(call))
        with pytest.raises(tvideo.InputError, match=rf"The {who}.* has Python 3\.99 and this"):
            tvideo.save_video(VIDEO, tmp_path / "b.npy", quiet=True)
    assert not sent


def test_a_scheduler_without_tvideo_is_refused(tmp_path, monkeypatch, client):
    monkeypatch.delattr(tvideo, "__version__")  # the scheduler runs in this process
    with pytest.raises(tvideo.InputError, match="The scheduler has no tvideo"):
        tvideo.save_video(VIDEO, tmp_path / "b.npy", quiet=True)


def test_storage_that_workers_cannot_reach_for_now_is_no_wrong_call(client):
    with pytest.raises(StorageError, match="later"):
        check_on_workers(lambda: TransientComplaint("Try later."))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
def test_a_frozen_worker_does_not_fail_the_job(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(workers, "_GREETING_SECONDS", 2)
    patience = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "8s"}
    with dask_cluster(tmp_path, **patience) as (file, processes):
        with Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(2)
        processes[0].send_signal(signal.SIGSTOP)
        tvideo.save_video(VIDEO, tmp_path / "b.zarr", scheduler=file, chunks=(1, 8, 8))
    assert "No answer from tcp://" in capsys.readouterr().err
    np.testing.assert_array_equal(tvideo.open_video(tmp_path / "b.zarr")[:, 0], VIDEO)

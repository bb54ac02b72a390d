import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import dask
import numpy as np
import psutil
import pytest
from distributed import LocalCluster, default_client

import tvideo
from tests import processes
from tests.processes import command, running, wait_until
from tvideo.options import Options
from tvideo.runtime.cluster import scheduler_for

PROFILE, TICK = "distributed.worker.profile.interval", "distributed.admin.tick.interval"
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}
VIDEO = np.ones((4, 8, 8), np.uint8)


def test_local_workers_are_watched_seldom_unless_the_user_says_otherwise():
    def watching(dask_worker):
        return dask_worker.periodic_callbacks["tick"].callback_time / 1000, dask.config.get(PROFILE)

    usual = dask.config.get(TICK)
    with dask.config.set({PROFILE: "33ms"}), scheduler_for(Options(workers=1, quiet=True)):
        ((seconds_a_tick, profile),) = default_client().run(watching).values()
    assert seconds_a_tick > 2 * dask.utils.parse_timedelta(usual)
    assert profile == "33ms"
    assert dask.config.get(TICK) == usual


def test_a_cluster_that_scales_from_no_workers_starts(tmp_path):
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, ThreadPoolExecutor(1) as pool:
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        address = cluster.scheduler_address
        job = pool.submit(
            tvideo.save_video, VIDEO, tmp_path / "b.npy", scheduler=address, quiet=True
        )
        try:
            job.result(timeout=60)
        finally:
            cluster.adapt(minimum=1, maximum=1)  # lets a job that hangs end
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), VIDEO)


@pytest.mark.parametrize("at_work", [False, True])
def test_a_killed_scheduler_ends_in_two_plain_lines(tmp_path, at_work):
    np.save(tmp_path / "a.npy", np.ones((190, 8, 8), np.uint8))
    file = tmp_path / "scheduler.json"
    shared = [*processes.LOOPBACK, "--scheduler-file", file]
    call = ["convert", "a.npy", "b.zarr", "--chunks", "1,8,8", "--scheduler", file]
    with ExitStack() as stack:
        server = stack.enter_context(running("dask", "scheduler", "--port", 0, *shared))
        if at_work:
            stack.enter_context(running("dask", "worker", "--no-nanny", "--nthreads", 1, *shared))
        wait_until(file.exists, server)
        process = stack.enter_context(command(*call, *["--quiet"] * at_work, cwd=tmp_path))
        if at_work:
            wait_until((tmp_path / "b.zarr/video/c/0").exists, process)
        else:
            assert "Waiting" in process.stderr.readline()
        server.kill()
        rest = process.stderr.read()
        assert process.wait() == 1
    assert rest.count("\n") == 1, rest
    assert "scheduler was lost" in rest


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_the_commands_workers_are_forks_that_end_with_it(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((190, 8, 8), np.uint8))
    call = ["convert", "a.npy", "b.zarr", "--chunks=1,8,8", "--workers", 1]
    with command(*call, cwd=tmp_path) as process:
        wait_until((tmp_path / "b.zarr/video/c/0").exists, process)
        root = psutil.Process(process.pid)
        family = root.children(recursive=True)
        (server,) = (each for each in root.children() if "forkserver" in str(each.cmdline()))
        assert len(server.children()) == 1
        process.kill()
    _, alive = psutil.wait_procs(family, timeout=10)
    assert not [each for each in alive if each.status() != psutil.STATUS_ZOMBIE]


def test_workers_import_nothing_from_the_current_folder(tmp_path):
    np.save(tmp_path / "a.npy", VIDEO)
    for name in ("tvideo", "selectors"):  # the second is imported by multiprocessing itself
        (tmp_path / f"{name}.py").write_text("open('ran', 'w').close()")
    call = [sys.executable, "-P", "-m", "tvideo", "convert", "a.npy", "b.npy", "--workers=1"]
    subprocess.run(call, cwd=tmp_path, check=True, timeout=120)
    assert not (tmp_path / "ran").exists()

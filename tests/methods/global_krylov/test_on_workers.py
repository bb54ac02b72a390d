"""What the general iteration and the collapse ask of a real cluster."""

import os
import signal
from collections import Counter

import dask.array as da
import numpy as np
import pytest
from dask.utils import key_split
from distributed import Client, SchedulerPlugin
from distributed.sizeof import safe_sizeof

from tests.methods.global_krylov.cases import (
    checkpoint_often,
    footage,
    overflow,
    pixels,
    problem_of,
    restored,
)
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.methods.global_krylov import gmres, golub_kahan
from tvideo.methods.global_krylov.space import BlockSpace
from tvideo.storage.scratch import Scratch

MIX = np.array([0.7, 0.2, 0.1])
DISK = Blur(psf.disk(2.6), "zero", MIX)
ONE_STEP = {"method": "gmres", "restart": 1, "cycles": 1}


class Tasks(SchedulerPlugin):
    """Notes the name of every finished task, and how many `tree-sum`s end in it."""

    name = "tasks"

    def start(self, scheduler):
        self.scheduler, self.depths = scheduler, {}

    def transition(self, key, start, finish, *_, **__):
        if finish == "memory":
            below = [self.depths.get(d.key, 0) for d in self.scheduler.tasks[key].dependencies]
            self.depths[key] = 1 + max(below) if key_split(key) == "tree-sum" else 0


@pytest.fixture
def depths(cluster):
    plugin = Tasks()
    plugin.start(cluster.scheduler)
    cluster.scheduler.add_plugin(plugin)
    yield plugin.depths
    cluster.scheduler.remove_plugin(plugin.name)


@pytest.fixture
def received(monkeypatch):
    """The size of every value that the client fetches."""
    sizes, fetch = [], Client._gather_remote

    async def noting(*arguments):
        response = await fetch(*arguments)
        sizes.extend(map(safe_sizeof, response["data"].values()))
        return response

    monkeypatch.setattr(Client, "_gather_remote", noting)
    return sizes


@pytest.mark.parametrize("path", ["in memory", "stored", "collapse"])
def test_the_client_receives_the_same_from_4_and_64_blocks(
    path, client, received, depths, monkeypatch
):
    if path == "stored":
        overflow(monkeypatch)
    blur = Blur(psf.gaussian(1), "zero") if path == "collapse" else DISK
    video, _ = footage(blur, (64, 3, 8, 9), 0.01)

    def watched(blocks):
        received.clear()
        depths.clear()
        problem = problem_of(video, blur, noise=5.0, chunks=(64 // blocks, 8, 9))
        with pytest.warns(match="sharpened nothing"):  # the fewest passes that a solve can take
            golub_kahan.restore(problem)
        return list(received), max(depths.values())

    (few, shallow), (many, deep) = watched(4), watched(64)
    assert few == many
    assert 0 < max(many) < video[0].nbytes
    assert (shallow, deep) == (1, 3)


@pytest.mark.parametrize("chunks", [(1, 96, 128), (2, 48, 128)], ids=["frames", "tiles"])
def test_only_halos_travel_and_no_scratch_is_used(chunks, request, depths, tmp_path):
    video, _ = footage(DISK, (2, 3, 96, 128), 0.01)
    expected, _ = restored(video, DISK, chunks=chunks, **ONE_STEP)
    client = request.getfixturevalue("client")
    client.run(lambda dask_worker: dask_worker.transfer_incoming_log.clear())
    scratch = Scratch(str(tmp_path), None)
    problem = problem_of(video, DISK, chunks=chunks, scratch=scratch, **ONE_STEP)
    frames = gmres.restore(problem).frames

    logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
    moved = Counter()
    for transfer in (each for log in logs.values() for each in log):
        moved.update({key_split(key): size for key, size in transfer["keys"].items()})
    assert moved.keys() <= {"halo", "partial-sum", "blur"}
    halos = 2 * video[:, :, : DISK.halo[1]].nbytes if chunks[1] < 96 else 0
    assert moved["halo"] == pytest.approx(halos, rel=0.05)
    names = Counter(map(key_split, depths))
    assert (names["mode-fft"], names["slice-product"]) == (4, 2)  # there and back; one product
    assert not list(tmp_path.iterdir())
    np.testing.assert_array_equal(pixels(frames), expected)


@pytest.mark.parametrize("job", [None, "job"], ids=["recomputed", "from a checkpoint"])
def test_a_worker_may_die_with_its_vectors(job, request, cluster, tmp_path, monkeypatch):
    video, _ = footage(DISK, (2, 3, 14, 18), 0.04)
    settings = {"noise": 0.04, "chunks": (2, 7, 18)}
    expected, report = restored(video, DISK, **settings)
    client = request.getfixturevalue("client")
    checkpoint_often(monkeypatch)
    known, product = [], BlockSpace.product

    def deadly(*arguments, **keywords):
        known.append(Counter(map(key_split, list(cluster.scheduler.tasks)))["slice-product"])
        if len(known) == 2 * report.steps:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        return product(*arguments, **keywords)

    monkeypatch.setattr(BlockSpace, "product", deadly)
    source = da.from_array(video, (1, 3, 14, 18))
    result, _ = restored(source, DISK, scratch=Scratch(str(tmp_path), job), **settings)
    np.testing.assert_array_equal(result, expected)
    assert len(known) >= 2 * report.steps >= 6
    assert (known[-1] <= 4) == bool(job)  # a checkpoint lets the scheduler forget
    client.wait_for_workers(2, timeout=120)


def test_the_second_run_of_the_steps_sums_no_norms(request, depths, monkeypatch):
    monkeypatch.setattr("tvideo.krylov.space._MOST_SPARE_BYTES", 0)
    video, _ = footage(DISK, (2, 3, 14, 18), 0.04)
    expected, report = restored(video, DISK, noise=0.04, chunks=(1, 14, 18))
    request.getfixturevalue("client")
    result, _ = restored(video, DISK, noise=0.04, chunks=(1, 14, 18))
    np.testing.assert_array_equal(result, expected)
    names = Counter(map(key_split, depths))
    passes = sum(names[name] for name in ("read", "mode-fft", "slice-product", "combine", "inner"))
    assert passes - names["partial-sum"] == 2 * 2 * report.steps  # two blocks, two passes a step


def test_a_lazy_result_outlives_the_client(cluster):
    video, _ = footage(DISK, (2, 3, 14, 18), 0.01)
    with Client(cluster) as client:
        source = client.persist(da.from_array(video, (1, 3, 7, 18)))
        frames = gmres.restore(problem_of(source, DISK, **ONE_STEP)).frames
    np.testing.assert_allclose(pixels(frames), restored(video, DISK, **ONE_STEP)[0], atol=1e-12)

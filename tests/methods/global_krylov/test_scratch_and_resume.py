"""The global solvers in memory and in scratch: same answers, bounded space, and resuming."""

import itertools
import multiprocessing
import os
import shutil
import signal
import time

import dask.array as da
import fsspec
import numpy as np
import pytest
from dask.callbacks import Callback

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
from tvideo.blur.slices import SliceBlur
from tvideo.errors import TVideoError
from tvideo.methods.global_krylov import collapse, golub_kahan
from tvideo.runtime.memory import Resources
from tvideo.storage.journal import Journal
from tvideo.storage.scratch import Scratch

SHAPE, CHUNKS = (4, 3, 14, 18), (3, 9, 11)
KERNEL, TAPS = psf.normalised(np.random.default_rng(0).random((4, 5))), np.array([0.2, 0.7, 0.1])
BLUR = Blur(KERNEL, "open", np.array([0.7, 0.2, 0.1]), TAPS)
VIDEO = footage(BLUR, SHAPE, 0.02)[0]
GMRES = {"method": "gmres", "restart": 2, "cycles": 2}


class Interrupted(BaseException):
    pass


def count_calls(monkeypatch, owner, name, fail_at=None):
    """Count a method's calls, and interrupt one of them."""
    counter, original = itertools.count(), getattr(owner, name)

    def counted(*args):
        if next(counter) == fail_at:
            raise Interrupted
        return original(*args)

    monkeypatch.setattr(owner, name, counted)
    return counter


@pytest.mark.parametrize(
    ("boundary", "options"),
    [("open", {}), ("zero", {}), ("periodic", {}), ("reflect", {}), ("reflect", GMRES)],
)
@pytest.mark.parametrize("stored", [False, True], ids=["in memory", "stored"])
def test_tiles_give_the_answer_of_one_block(boundary, options, stored, monkeypatch):
    blur = Blur(KERNEL, boundary, BLUR.channel_mix, TAPS)
    video, _ = footage(blur, SHAPE, 0.03)
    expected, _ = restored(video, blur, noise=0.03, **options)
    if stored:
        overflow(monkeypatch)
    result, _ = restored(video, blur, noise=0.03, chunks=CHUNKS, **options)
    np.testing.assert_allclose(result, expected, atol=1e-7)


def test_scratch_may_be_a_url(monkeypatch):
    overflow(monkeypatch)
    scratch = Scratch("memory://work", "job")
    result, _ = restored(VIDEO, BLUR, noise=0.02, chunks=(9, 99, 99), scratch=scratch)
    np.testing.assert_allclose(result, restored(VIDEO, BLUR, noise=0.02)[0], atol=1e-9)
    scratch.remove()
    assert not fsspec.filesystem("memory").find("/work")


@pytest.mark.parametrize(("boundary", "options", "most"), [("open", {}, 7), ("zero", GMRES, 8)])
def test_the_disk_holds_a_constant_number_of_tensors(
    boundary, options, most, tmp_path, monkeypatch
):
    counts, commit = [], Journal.commit

    def counting(journal, **notes):
        counts.append(len(list(tmp_path.glob("*/tensor-*"))))
        commit(journal, **notes)

    overflow(monkeypatch)
    monkeypatch.setattr(Journal, "commit", counting)
    blur, scratch = Blur(KERNEL, boundary), Scratch(str(tmp_path), None)
    video, _ = footage(blur, SHAPE, 0.005)
    restored(video, blur, noise=0.005, chunks=(9, 99, 99), scratch=scratch, **options)
    assert len(counts) > 3 * most
    assert max(counts) <= most
    assert len(list(tmp_path.glob("*/tensor-*"))) == 1


@pytest.mark.parametrize("kernel", [KERNEL, psf.gaussian(1)], ids=["iteration", "collapse"])
def test_graphs_do_not_grow_with_the_length(kernel, monkeypatch):
    overflow(monkeypatch)

    def largest_graph(frames):
        sizes, video = [], footage(Blur(kernel), (frames, 1, 12, 12), 0.05)[0]
        problem = problem_of(
            video, Blur(kernel), noise=0.05, chunks=(1, 99, 99), resources=Resources(1, 10**8)
        )
        with Callback(start=lambda graph: sizes.append(len(graph))):
            golub_kahan.restore(problem)
        return max(sizes)

    assert largest_graph(9) == largest_graph(26)


@pytest.mark.parametrize("share", [0.1, 0.45, 0.8])
@pytest.mark.parametrize("stored", [False, True], ids=["in memory", "stored"])
def test_carries_on_from_where_it_was_interrupted(stored, share, tmp_path, monkeypatch):
    (overflow if stored else checkpoint_often)(monkeypatch)
    chunks = (1, 12, 99) if stored else None

    def run(job, fail_at=None):
        with monkeypatch.context() as patch:
            calls = count_calls(patch, SliceBlur, "product", fail_at)
            settings = {"resources": Resources(1, 10**8), "scratch": Scratch(str(tmp_path), job)}
            return restored(VIDEO, BLUR, noise=0.04, chunks=chunks, **settings), next(calls)

    (expected, report), total = run(None)
    with pytest.raises(Interrupted):
        run("job", fail_at=int(share * total))
    (result, resumed_report), rest = run("job")
    np.testing.assert_array_equal(result, expected)
    assert resumed_report == report
    assert rest <= total - int(share * total) + (7 if chunks else 0)  # a batch is 8 blocks
    (again, _), none = run("job")
    np.testing.assert_array_equal(again, expected)
    assert none == 0


def test_the_collapse_carries_on_too(tmp_path, monkeypatch):
    checkpoint_often(monkeypatch)
    blur = Blur(psf.gaussian(1))
    video, _ = footage(blur, (14, 1, 12, 12), 0.01)
    settings = {"noise": 0.01, "chunks": (1, 99, 99), "resources": Resources(1, 10**8)}
    expected, _ = restored(video, blur, **settings)
    calls = count_calls(monkeypatch, collapse._FrameWork, "energy", fail_at=8)
    with pytest.raises(Interrupted):
        restored(video, blur, scratch=Scratch(str(tmp_path), "job"), **settings)
    result, _ = restored(video, blur, scratch=Scratch(str(tmp_path), "job"), **settings)
    np.testing.assert_array_equal(result, expected)
    assert next(calls) == 14 + 1


def stored_run(folder, noise=0.02, arrange=overflow):
    with pytest.MonkeyPatch.context() as patch:
        arrange(patch)
        scratch = Scratch(str(folder), "job")
        return restored(VIDEO, BLUR, noise=noise, chunks=(3, 99, 99), scratch=scratch)[0]


@pytest.mark.parametrize("order", [(overflow, checkpoint_often), (checkpoint_often, overflow)])
def test_carries_on_with_more_or_less_memory(order, tmp_path, monkeypatch):
    expected = stored_run(tmp_path / "a", 0.04, order[0])
    calls = count_calls(monkeypatch, SliceBlur, "product", fail_at=3)
    with pytest.raises(Interrupted):
        stored_run(tmp_path / "b", 0.04, order[0])
    np.testing.assert_array_equal(stored_run(tmp_path / "b", 0.04, order[1]), expected)
    both = next(calls)
    stored_run(tmp_path / "c", 0.04, order[0])
    assert both <= next(calls) - both + 2  # only the interrupted pass was repeated


def test_carries_on_after_sigkill(tmp_path):
    job = multiprocessing.get_context("spawn").Process(target=stored_run, args=(tmp_path / "a",))
    job.start()
    while job.is_alive() and not list(tmp_path.glob("a/*/tensor-1?")):
        time.sleep(0.002)
    os.kill(job.pid, signal.SIGKILL)
    job.join()
    assert job.exitcode == -signal.SIGKILL
    np.testing.assert_array_equal(stored_run(tmp_path / "a"), stored_run(tmp_path / "b"))


def test_checkpoints_of_another_problem_are_not_mixed_in(tmp_path):
    stored_run(tmp_path / "a", noise=0.03)
    np.testing.assert_array_equal(stored_run(tmp_path / "a"), stored_run(tmp_path / "b"))


@pytest.mark.parametrize("lost", ["tensor-*", "tensor-*/c"])
@pytest.mark.parametrize("arrange", [overflow, checkpoint_often])
def test_lost_checkpoints_are_noticed_and_dropped(arrange, lost, tmp_path, monkeypatch):
    count_calls(monkeypatch, SliceBlur, "product", fail_at=9)
    with pytest.raises(Interrupted):
        stored_run(tmp_path / "a", arrange=arrange)
    for path in list(tmp_path.glob(f"a/*/{lost}")):
        shutil.rmtree(path)
    with pytest.raises(TVideoError, match="run the job again"):
        stored_run(tmp_path / "a", arrange=arrange)
    np.testing.assert_array_equal(stored_run(tmp_path / "a"), stored_run(tmp_path / "b"))


@pytest.mark.parametrize("blur", [BLUR, Blur(psf.gaussian(2))], ids=["iteration", "collapse"])
def test_a_worker_may_die_while_reading(blur, client, tmp_path):
    expected, report = restored(VIDEO, blur, noise=0.025)
    assert report.steps > 0
    da.from_array(VIDEO, (1, 3, 9, 11)).to_zarr(tmp_path / "video.zarr")
    victim = min(client.run(os.getpid).values())
    marker = tmp_path / "killed"

    def deadly(block):
        if os.getpid() == victim:
            marker.touch()
            os.kill(victim, signal.SIGKILL)
        return block

    source = da.from_zarr(tmp_path / "video.zarr").map_blocks(deadly, dtype=VIDEO.dtype)
    frames = golub_kahan.restore(problem_of(source, blur, noise=0.025, chunks=CHUNKS)).frames
    with frames.in_order() as ordered:
        np.testing.assert_allclose(pixels(ordered), expected, atol=1e-9)
    assert marker.exists()
    client.wait_for_workers(2, timeout=120)

import math
import re
import tracemalloc

import numpy as np
import pytest

import tvideo
from tests.scenes import as_bytes, pan, through_lens
from tvideo.blur import psf
from tvideo.errors import TVideoWarning
from tvideo.frames.cost import BlockCost
from tvideo.options import Options
from tvideo.runtime.memory import PROCESS_BYTES, Budget, Resources
from tvideo.runtime.plan import Traffic, block_size, plan

COST = BlockCost(
    lambda size: 250 * (size[1] + 80) * (size[2] + 80) + 15 * math.prod(size), (4, 40, 40), 4
)
FULL_HD, EIGHT_K = (10_000, 3, 1080, 1920), (100, 3, 4320, 7680)


def test_frames_are_whole_while_they_fit():
    planned = plan(FULL_HD, COST, Budget(8 * 10**9, 2), Traffic(3, 3))
    assert (planned.chunks, planned.threads) == ((48, 1080, 1920), 2)


@pytest.mark.parametrize("count", [60, 100, 150, 200])
def test_a_short_video_is_shared_out_evenly(count):
    length = plan((count, *FULL_HD[1:]), COST, Budget(8 * 10**9, 2), Traffic(3, 3)).chunks[0]
    loads = [0, 0]
    for start in range(0, count, length):
        loads[loads.index(min(loads))] += min(length, count - start)
    assert max(loads) <= 0.6 * count


@pytest.mark.parametrize("limit", [4e8, 1e9, 2e9])
def test_a_frame_too_large_is_tiled_within_the_budget(limit):
    planned = plan(EIGHT_K, COST, Budget(int(limit), 2), Traffic())
    assert planned.chunks[1] * planned.chunks[2] < 4320 * 7680
    assert planned.threads * COST.peak_bytes(planned.chunks) + PROCESS_BYTES <= limit


@pytest.mark.parametrize(("count", "frames"), [(24, 12), (32, 16)])
def test_threads_share_a_short_video_evenly(count, frames):
    planned = plan((count, 3, 1080, 1920), COST, Budget(8 * 10**9, 2), Traffic())
    assert planned.chunks == (frames, 1080, 1920)


@pytest.mark.parametrize("room", [10**6, 10**8, 10**10])
def test_a_pass_takes_whole_frames_if_they_fit_and_else_large_tiles(room):
    frames, rows, columns = block_size(FULL_HD, (0, 8, 8), 48, Resources(2, room))
    needed = 48 * 3 * frames * (rows + 16) * (columns + 16)
    assert needed <= room
    assert (rows, columns) == (1080, 1920) if room == 10**10 else needed > room / 2


@pytest.mark.parametrize("traffic", [Traffic(incoming=30), Traffic(outgoing=30)])
def test_frames_that_wait_in_this_process_count_against_the_budget(traffic):
    planned = plan(FULL_HD, COST, Budget(4 * 10**9, 2), traffic)
    waiting = 30 * planned.spans * planned.chunks[0] * 1080 * 1920
    assert waiting + planned.threads * COST.peak_bytes(planned.chunks) + PROCESS_BYTES <= 4e9


def test_length_does_not_change_the_plan():
    budget = Budget(10**9, 2)
    hour, day = ((count, 3, 270, 480) for count in (90_000, 2_160_000))
    assert plan(hour, COST, budget, Traffic(3, 3)) == plan(day, COST, budget, Traffic(3, 3))


@pytest.mark.parametrize("chunks", [None, (16, 1080, 1920)])
def test_the_amount_that_a_refusal_names_is_enough(chunks):
    with pytest.raises(tvideo.InputError, match="250MB of memory is too little") as refusal:
        plan(FULL_HD, COST, Budget(250_000_000, 2), Traffic(3, 3), chunks)
    needed = Options(memory=re.search(r"memory=.([\d.]+.B)", str(refusal.value))[1]).memory
    assert plan(FULL_HD, COST, Budget(needed, 2), Traffic(3, 3), chunks).threads >= 1
    with pytest.raises(tvideo.InputError):
        plan(FULL_HD, COST, Budget(int(0.9 * needed), 2), Traffic(3, 3), chunks)


def test_a_clusters_blocks_follow_its_workers_limits():
    def pixels(worker_limit):
        budget = Budget(10**9, 64, worker_limit=worker_limit, worker_threads=2)
        chunks = plan(EIGHT_K, COST, budget, Traffic()).chunks
        assert PROCESS_BYTES + 2 * COST.peak_bytes(chunks) < 0.8 * worker_limit  # or Dask pauses it
        return math.prod(chunks)

    assert pixels(10**9) < pixels(8 * 10**9)
    with pytest.raises(tvideo.InputError, match="give each worker"):
        pixels(3 * 10**8)


@pytest.mark.parametrize(
    ("method", "for_pixels"),
    [("adaptive", 130_000_000), ("tv", 130_000_000), ("learned", 330_000_000)],
)
def test_measured_memory_stays_within_the_budget(tmp_path, method, for_pixels):
    blurred, _ = through_lens(pan(9, 568, 728), psf.gaussian(1), 3 / 255)
    np.save(tmp_path / "in.npy", as_bytes(blurred))
    options = {"method": method, "memory": PROCESS_BYTES + for_pixels, "quiet": True}
    tracemalloc.start()
    try:
        paths = tmp_path / "in.npy", tmp_path / "out.zarr"
        assert tvideo.restore_file(*paths, "gaussian:1", **options).method == method
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert for_pixels / 4 < peak < for_pixels


def test_a_large_cluster_is_left_partly_idle_rather_than_refused():
    budget = Budget(4 * 10**9, 512, worker_limit=3 * 10**9)
    assert 1 < plan(FULL_HD, COST, budget, Traffic(12, 6)).spans < 512
    assert plan(FULL_HD, COST, budget, Traffic()).spans > 512


@pytest.mark.filterwarnings("error")
def test_many_tiny_blocks_draw_a_warning():
    video = np.zeros((16, 64, 64), np.uint8)
    with pytest.raises(TVideoWarning, match="1,024 tiny blocks"):
        tvideo.degrade(video, "none", chunks=(1, 8, 8), quiet=True)
    tvideo.degrade(video, "none", chunks=(8, 32, 32), quiet=True)

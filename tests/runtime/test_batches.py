import numpy as np
import pytest

from tvideo.frames.base import ArrayFrames
from tvideo.runtime.batches import batches, computed
from tvideo.runtime.memory import Resources


@pytest.mark.parametrize("task_bytes", [4000, 10**9])
def test_batches_hold_every_frame_once_and_few_at_a_time(rng, task_bytes):
    video, resources = rng.random((101, 1, 5, 5)), Resources(1, task_bytes)

    def tasks_of(frames, span):
        return frames.blocks(span, [frames.whole_frame])

    done = 4
    for stop, tasks in batches(ArrayFrames(video), tasks_of, 2, resources, start=done):
        pixels = np.concatenate(computed(tasks, resources))
        np.testing.assert_array_equal(pixels, video[done:stop])
        assert pixels.nbytes < min(task_bytes / 2, video.nbytes / 2)
        done = stop
    assert done == len(video)

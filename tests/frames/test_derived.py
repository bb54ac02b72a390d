import numpy as np

from tvideo.frames.base import ArrayFrames
from tvideo.frames.cost import BlockCost
from tvideo.frames.derived import concatenate, frame_range

VIDEO = np.zeros((40, 1, 2, 2))


def test_a_range_numbers_its_key_frames_from_its_start():
    class Coded(ArrayFrames):
        def key_frames(self, span):
            return np.array([n for n in range(span.start, span.stop) if n % 10 == 0])

    assert frame_range(Coded(VIDEO), slice(7, 40)).key_frames(slice(4, 24)).tolist() == [13, 23]


def test_joined_videos_cost_what_the_dearer_does_in_each_respect():
    class Wide(ArrayFrames):
        cost = BlockCost(lambda chunks: 10 * chunks[1], (0, 5, 6), frame_step=1, readers=2)

    class Long(ArrayFrames):
        cost = BlockCost(lambda chunks: 10 * chunks[0], (3, 1, 1), frame_step=4, readers=1)

    cost = concatenate([Wide(VIDEO), Long(VIDEO)]).cost
    assert (cost.halo, cost.frame_step, cost.readers) == ((3, 5, 6), 4, 2)
    assert (cost.peak_bytes((7, 1, 1)), cost.peak_bytes((1, 9, 1))) == (70, 90)

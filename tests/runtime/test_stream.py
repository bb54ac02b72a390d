import time

import numpy as np
import pytest
from dask import delayed

from tvideo.frames.base import ArrayFrames
from tvideo.runtime.plan import Plan
from tvideo.runtime.sink import ArraySink
from tvideo.runtime.stream import stream

PLAN = Plan((3, 4, 4), threads=2, spans=2)


@pytest.fixture(params=["threads", "cluster"])
def video(request, rng):
    if request.param == "cluster":
        request.getfixturevalue("client")
    return rng.random((20, 2, 6, 7))


def test_reading_runs_only_a_little_ahead_of_writing(video):
    sink, leads = ArraySink(video.shape, video.dtype), []

    class Watched(ArrayFrames):
        def blocks(self, span, tiles):
            leads.append(span.stop - sink.done)
            return super().blocks(span, tiles)

    stream(Watched(video), sink, PLAN, "", quiet=True)
    np.testing.assert_array_equal(sink.array, video)
    assert max(leads) <= PLAN.spans * PLAN.chunks[0]


def test_finished_frames_are_not_made_again(video):
    sink = ArraySink(video.shape, video.dtype)
    sink.array[:], sink.done = -1, 10
    stream(ArrayFrames(video), sink, PLAN, "", quiet=True)
    assert (sink.array[:9] == -1).all()
    np.testing.assert_array_equal(sink.array[9:], video[9:])


def test_a_failing_block_stops_the_stream_where_it_is(video):
    class Failing(ArrayFrames):
        def blocks(self, span, tiles):
            blocks = super().blocks(span, tiles)
            return [delayed(divmod)(1, 0), *blocks[1:]] if span.start == 6 else blocks

    sink = ArraySink(video.shape, video.dtype)
    with pytest.raises(ZeroDivisionError):
        stream(Failing(video), sink, PLAN, "", quiet=True)
    assert sink.done == 6


def test_nothing_is_committed_once_the_check_fails(rng):
    video = rng.random((20, 2, 6, 7))
    sink = ArraySink(video.shape, video.dtype)
    with pytest.raises(ZeroDivisionError):
        stream(ArrayFrames(video), sink, PLAN, "", quiet=True, check=lambda: 1 / (sink.done - 6))
    assert sink.done == 6


def test_a_cluster_that_grows_is_kept_busy(rng, monkeypatch, client):
    video, leads = rng.random((60, 1, 2, 2)), []
    sink = ArraySink(video.shape, video.dtype)

    class Slow(ArrayFrames):
        def blocks(self, span, tiles):
            leads.append(span.stop - sink.done)
            return [delayed(lambda x: time.sleep(0.05) or x)(*super().blocks(span, tiles))]

    monkeypatch.setattr(client, "nthreads", lambda: {"all": 1 if sink.done < 10 else 16})
    stream(Slow(video), sink, Plan((1, 2, 2), threads=1, spans=8), "", quiet=True)
    assert max(leads[:10]) <= 3
    assert max(leads) == 8

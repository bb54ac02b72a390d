"""A budget that holds `adaptive`, and not the default method."""

import re

import numpy as np
import pytest

import tvideo
from tests.scenes import as_bytes, pan, through_lens
from tvideo.blur import psf
from tvideo.media.sink import TargetSink

BLUR, TIGHT, AMPLE = "gaussian:2", "340MB", "2GB"


@pytest.fixture(scope="module")
def video():
    return as_bytes(through_lens(pan(12, 296, 400), psf.gaussian(2), 3 / 255)[0])


def test_the_default_gives_way_and_names_the_memory_that_it_needs(video):
    result = tvideo.restore(video, BLUR, memory=TIGHT, quiet=True)
    assert "memory is too little" in str(result.report)
    assert result.report.method == "adaptive"
    plain = tvideo.restore(video, BLUR, memory=TIGHT, method="adaptive", quiet=True)
    np.testing.assert_array_equal(result.video, plain.video)

    (needed,) = re.findall(r'memory="(\w+)"', result.report.fallback)
    assert tvideo.restore(video, BLUR, memory=needed, quiet=True).report.method == "learned"


def test_a_method_that_was_named_does_not(video):
    with pytest.raises(tvideo.InputError, match="too little"):
        tvideo.restore(video, BLUR, memory=TIGHT, method="learned", quiet=True)


def interrupt(monkeypatch, *paths, **options):
    reached = TargetSink.reached

    def stop(sink, done):
        reached(sink, done)
        if done:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(TargetSink, "reached", stop)
        with pytest.raises(KeyboardInterrupt):
            tvideo.restore_file(*paths, BLUR, quiet=True, **options)


@pytest.mark.parametrize("name", ["out.npy", "out.zarr"])
def test_a_job_that_carries_on_keeps_its_method(video, tmp_path, monkeypatch, name):
    source, target = tmp_path / "in.npy", tmp_path / name
    np.save(source, video)
    interrupt(monkeypatch, source, target, memory=TIGHT)
    assert tvideo.restore_file(source, target, BLUR, memory=AMPLE, quiet=True).method == "adaptive"

    target = target.with_stem("other")
    interrupt(monkeypatch, source, target, memory=AMPLE, chunks=(4, 280, 384))
    with pytest.raises(tvideo.InputError, match="too little"):
        tvideo.restore_file(source, target, BLUR, memory=TIGHT, chunks=(4, 280, 384), quiet=True)

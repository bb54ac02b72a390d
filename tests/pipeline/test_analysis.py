"""The analysis: what it finds in each shot, that it is the same everywhere, and that it is kept."""

import json
import re
import tracemalloc

import numpy as np
import pytest

import tvideo
from tests.handheld import filmed
from tests.scenes import as_bytes, encode, frame_gains, pan, through_lens
from tvideo.blur import psf
from tvideo.errors import TooLittleMemoryError
from tvideo.estimation.scan import Scan
from tvideo.frames.base import ArrayFrames
from tvideo.frames.derived import leaves
from tvideo.frames.stage import evaluated
from tvideo.media.movie import decode
from tvideo.media.sink import TargetSink
from tvideo.methods import METHODS, Method
from tvideo.options import MethodName, Options
from tvideo.pipeline import examining, saved, scanning
from tvideo.pipeline.footage import footage_of
from tvideo.pipeline.job import job_for
from tvideo.pipeline.restoration import restored
from tvideo.storage.location import Location
from tvideo.storage.scratch import Scratch

QUICK = {"method": "adaptive", "quiet": True}


def shot(seed, radius=0, count=8, size=(64, 96)):
    scene = pan(count, size[0] + 2 * radius, size[1] + 2 * radius, seed=seed)
    kernel = psf.disk(radius) if radius else np.ones((1, 1))
    trim = len(kernel) // 2 - radius
    scene = np.pad(scene, [(0, 0), (trim, trim), (trim, trim), (0, 0)], "edge")
    return as_bytes(through_lens(scene, kernel)[0])


def boxed(video, bar):
    return np.pad(video, [(0, 0), (0, 0), (bar, bar), (0, 0)])


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or function(*given))
    return calls


def test_bars_hide_no_cut():
    video = boxed(np.concatenate([shot(1), shot(2, 3), shot(3)]) // 2 + 100, 80)
    result = tvideo.restore(video, **QUICK)
    found = [(each.start, each.picture[2:], each.stages) for each in result.report.shots]
    assert found == [(0, (80, 176), ()), (8, (80, 176), ("adaptive",)), (16, (80, 176), ())]
    np.testing.assert_array_equal(as_bytes(result.video[16:]), video[16:])


@pytest.mark.parametrize("blur", ["auto", "disk:3"])
def test_each_shot_has_its_own_bars(blur):
    video = np.concatenate([boxed(shot(1, 3, 20, (64, 56)), 20), shot(2, 3)])
    result = tvideo.restore(video, blur, **QUICK)
    assert [each.picture for each in result.report.shots] == [(0, 64, 20, 76), (0, 64, 0, 96)]
    assert not result.video[:20, :, :20].any()
    assert np.abs(255 * result.video[20:, :, :20] - video[20:, :, :20]).mean() > 1


def test_the_analysis_is_the_same_for_any_method_memory_and_chunks():
    video = np.concatenate([filmed(8, 0.8)[0][:, :48, :64], shot(2, 3, 90, (48, 64))])

    def analysis(**options):
        with job_for(video, Options(quiet=True, **options)) as job:
            return footage_of(job, "auto").analysis.shots

    assert analysis() == analysis(method="gmres", memory="226MB", chunks="9,32,64")


@pytest.mark.parametrize("part", ["scan", "shots", "frames"])
def test_a_job_that_is_stopped_repeats_nothing(tmp_path, monkeypatch, part):
    source, target = tmp_path / "in.npy", tmp_path / "out.npy"
    np.save(source, np.concatenate([shot(1, 3), shot(2), shot(3, 3)]))
    monkeypatch.setattr(scanning, "_LONGEST_BLOCK", 6)
    owner, name, last = {
        "scan": (scanning._Records, "commit", 2),
        "shots": (examining, "plain", 2),
        "frames": (TargetSink, "reached", 1),
    }[part]
    calls, function = [], getattr(owner, name)

    def stopping(*given):
        if len(calls) == last:
            raise KeyboardInterrupt
        calls.append(given)
        return function(*given)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, stopping)
        with pytest.raises(KeyboardInterrupt):
            tvideo.restore_file(source, target, chunks="8,99,99", **QUICK)
    scans = counted(monkeypatch, Scan, "apply")
    shots = counted(monkeypatch, examining._Examination, "run")
    tvideo.restore_file(source, target, chunks="8,99,99", **QUICK)
    assert (len(scans), len(shots)) == {"scan": (2, 3), "shots": (0, 1), "frames": (0, 0)}[part]
    np.testing.assert_array_equal(
        np.load(target), tvideo.restore(np.load(source), chunks="8,99,99", **QUICK).video
    )
    assert sorted(tmp_path.iterdir()) == [source, target]


def test_a_damaged_part_of_a_log_ends_it(tmp_path):
    log = saved.Saved(Location.of(tmp_path))
    for offset, text in ((0, b"one"), (3, b"two"), (6, b"three")):
        with log.appending("log", offset) as add:
            add(text)
    assert log.read("log") == b"onetwothree"
    (tmp_path / "analysis-log-3").write_bytes((tmp_path / "analysis-log-3").read_bytes()[:-1])
    assert log.read("log") == b"one"


def test_the_fallback_for_memory_looks_only_once(monkeypatch):
    shots = counted(monkeypatch, examining._Examination, "run")
    report = tvideo.restore(filmed(8, 0.8)[0], memory="226MB", quiet=True).report
    assert (report.method, len(shots)) == ("adaptive", 1 + (report.blur != "none"))
    assert "too little memory" in report.shots[0].left[0]


def test_a_source_that_cannot_seek_is_decoded_three_times(tmp_path, monkeypatch):
    video = np.concatenate([shot(seed, count=12, size=(48, 64)) for seed in range(6)])
    source = encode(video, tmp_path / "in.mpg", "-c:v mpeg2video -q:v 2")
    passes = counted(monkeypatch, decode._Pass, "__init__")
    assert len(tvideo.estimate(source, quiet=True).shots) == 6
    assert len(passes) == 3  # for the scan, for the shots' windows and for the signature


@pytest.mark.parametrize("copies", [5, 9, 14])
def test_a_frozen_picture_stays_one_picture(copies):
    shown = np.arange(8).repeat([1, 1, 1, 1, copies, 1, 1, 1])
    blurred, sharp = (each[shown, :64, :64] for each in filmed(8, 0.8))
    video = tvideo.restore(blurred, "motion", shutter=288, chunks="6,64,64", quiet=True).video
    assert np.ptp(video[shown == 4], axis=0).max() < 0.1 / 255
    assert frame_gains(video, blurred, sharp)[4] > (1 if copies < 12 else -0.01)


def test_changing_focus_takes_no_pixels_along_to_the_workers(tmp_path):
    from tvideo.runtime.routes import _packed

    sharp = filmed(16, 0, 1)[0] / 255
    radii = 4 * np.abs(np.sin(np.pi * np.arange(16) / 14)) + 0.1
    soft = [
        through_lens(frame[None], psf.disk(r))[0][0] for frame, r in zip(sharp, radii, strict=True)
    ]
    middle = [f[(len(f) - 84) // 2 :, (f.shape[1] - 116) // 2 :][:84, :116] for f in soft]
    np.save(tmp_path / "in.npy", as_bytes(np.stack(middle)))
    with job_for(tmp_path / "in.npy", Options(quiet=True)) as job:
        done = restored(job, footage_of(job, "auto"), np.dtype("f4"), Scratch(None, None))
    assert "refocus" in done.report.shots[0].stages
    assert len(leaves(done.frames)) == 1
    assert _packed(done.frames) is not None


def test_a_budget_too_small_for_the_scan_names_one_that_does_the_job():
    video = shot(1, 3, 2, (256, 384))
    with pytest.raises(TooLittleMemoryError, match="frames of 384 x 256") as refusal:
        tvideo.restore(video, memory="222MB", quiet=True)
    (needed,) = re.findall(r'memory="(\w+)"', str(refusal.value))
    assert tvideo.restore(video, memory=needed, quiet=True).report.shots[0].stages


def test_the_scan_takes_no_more_memory_than_it_declares(monkeypatch):
    source = ArrayFrames(np.tile(filmed(5, 0.8)[0], (1, 7, 8, 1)).transpose(0, 3, 1, 2).copy())
    stage = Scan(source, np.arange(5.0), None, False)
    tracemalloc.start()
    try:
        evaluated(stage(source))
        peak = tracemalloc.get_traced_memory()[1] + source.array.nbytes
    finally:
        tracemalloc.stop()
    assert peak <= stage.peak_bytes(source, (3, 1, 1))
    # The network's buffers are OpenCV's, and are not traced. The rest is not overstated.
    monkeypatch.setattr("tvideo.estimation.scan._FIELD_BYTES", 0)
    assert peak > 0.5 * stage.peak_bytes(source, (3, 1, 1))


def test_combing_is_found_and_said(capsys):
    blurred, sharp = (each[::2, :64].copy() for each in filmed(12, 0.8))
    for frames, fields in zip((blurred, sharp), filmed(12, 0.8), strict=True):
        frames[:, 1::2] = fields[1::2, 1:64:2]
    result = tvideo.restore(blurred)
    assert (
        "interlaced, top field first. The source is tagged progressive" in capsys.readouterr().err
    )
    assert frame_gains(result.video, blurred, sharp).min() > 1


def test_the_table_has_every_method_and_one_may_need_no_kernel(monkeypatch):
    assert list(METHODS) == list(MethodName.__args__)
    monkeypatch.setitem(METHODS, "tv", Method("windowed.adaptive", needs_kernel=False))
    monkeypatch.setattr(examining, "estimate_blur", None)
    report = tvideo.restore(np.concatenate([shot(1), shot(2)]), method="tv", quiet=True).report
    assert [(each.blur, each.stages) for each in report.shots] == [("none", ("tv",))] * 2


def test_the_report_and_a_store_say_how_the_result_was_made(tmp_path):
    np.save(source := tmp_path / "in.npy", shot(1, 3, 3))
    record, store = tmp_path / "r.json", tmp_path / "out.zarr"
    tvideo.restore_file(source, store, "disk:3", report=record, strength=2, **QUICK)
    kept = json.loads((store / "zarr.json").read_text())["attributes"]["tvideo_report"]
    for report in (json.loads(record.read_text()), kept):
        assert (report["version"], report["source"]) == (tvideo.__version__, str(source))
        assert report["options"] == {"blur": "disk:3", "strength": 2, **QUICK}
        assert report["seconds"] > 0

"""Whole jobs with --model, against direct calls of ONNX Runtime."""

import hashlib
import json

import cloudpickle
import dask.array as da
import fsspec
import numpy as np
import pytest
import xarray as xr

import tvideo
from tests.methods.model import networks
from tests.methods.model.networks import Builder, frame_by_frame, stacked_windows
from tests.processes import finished
from tests.scenes import as_bytes, pan
from tvideo.methods.model.stage import Model

FRAMES = as_bytes(pan(16, 48, 64))


def planes(frames):
    return frames.transpose(0, 3, 1, 2) / np.float32(255)


def written(path):
    return tvideo.open_video(path).values


@pytest.fixture
def source(tmp_path):
    np.save(tmp_path / "in.npy", FRAMES)
    return tmp_path / "in.npy"


@pytest.fixture
def stacked(tmp_path):
    return networks.plain(tmp_path / "stacked.onnx", (1, 9, "height", "width"), channels=9)


def test_the_command_runs_a_network_and_reports_its_hash(tmp_path, source):
    path, report = networks.unet(tmp_path / "a.onnx"), tmp_path / "report.json"
    options = ["--model", path, "--device", "CPU", "--chunks", "8,30,30", "--report", report]
    finished("restore", source, tmp_path / "out.zarr", *options)
    truth = frame_by_frame(path, planes(FRAMES))
    np.testing.assert_allclose(written(tmp_path / "out.zarr"), truth, atol=1e-5)
    found = json.loads(report.read_text())
    assert found["model_sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert (found["method"], found["shots"][0]["stages"]) == ("model", ["model"])


def test_frames_are_never_mixed_across_a_cut(stacked):
    shots = [planes(FRAMES[:8]), planes(255 - FRAMES[8:, ::-1])]
    result = tvideo.restore(np.concatenate(shots), model=stacked, axes="tcyx", quiet=True)
    truth = np.concatenate([stacked_windows(stacked, shot) for shot in shots])
    np.testing.assert_allclose(result.video, truth, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*starting again")
@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_job_resumes_only_with_the_same_file(tmp_path, source, stacked, monkeypatch, is_replaced):
    apply, starts = Model.apply, []

    def failing(stage, pixels, block):
        starts.append(block.span.start)
        if block.span.start == 12 and starts.count(12) == 1:
            raise KeyboardInterrupt
        return apply(stage, pixels, block)

    monkeypatch.setattr(Model, "apply", failing)
    target, options = tmp_path / "out.npy", {"chunks": (2, 99, 99), "quiet": True}
    with pytest.raises(KeyboardInterrupt):
        tvideo.restore_file(source, target, model=stacked, **options)
    if is_replaced:
        networks.plain(stacked, (1, 9, "height", "width"), channels=9, width=5)
    else:
        stacked = stacked.rename(tmp_path / "moved.onnx")
    tvideo.restore_file(source, target, model=stacked, **options)
    assert starts.count(0) == 1 + is_replaced
    np.testing.assert_allclose(written(target), stacked_windows(stacked, planes(FRAMES)), atol=1e-5)


@pytest.mark.parametrize("name", ["out.zarr", "out.mkv"])
def test_workers_need_not_see_the_file(tmp_path, client, stacked, name):
    with fsspec.open(url := "memory://models/a.onnx", "wb") as file:  # in this process alone
        file.write(stacked.read_bytes())
    source, coding = tmp_path / "in.mkv", {"codec": "ffv1", "quiet": True}
    tvideo.save_video(FRAMES, source, **coding)
    coding = coding if name == "out.mkv" else {"quiet": True}
    tvideo.restore_file(source, tmp_path / name, model=url, chunks=(4, 24, 64), **coding)
    truth, result = stacked_windows(stacked, planes(FRAMES)), written(tmp_path / name)
    if name == "out.mkv":
        np.testing.assert_allclose(result, truth.clip(0, 1) * 255, atol=0.51)
    else:
        np.testing.assert_allclose(result, truth, atol=1e-5)


def test_tasks_do_not_carry_the_weights(tmp_path):
    path = networks.plain(tmp_path / "a.onnx", width=200)
    lazy = tvideo.restore(da.from_array(FRAMES), model=path, chunks=(1, 99, 99), quiet=True).video
    sizes = [len(cloudpickle.dumps(task)) for task in dict(lazy.dask).values()]
    assert sum(size > path.stat().st_size for size in sizes if size < FRAMES.nbytes) == 1


def test_nan_on_one_frame_is_refused_and_nothing_is_published(tmp_path):
    net = Builder()
    net.op("Sqrt", "x")
    frames = planes(FRAMES)
    frames[10, 0, 5, 5] = -0.1
    with pytest.raises(tvideo.InputError, match="returns NaN"):
        tvideo.restore_file(
            frames, tmp_path / "out.npy", model=net.save(tmp_path / "a.onnx"), axes="tcyx"
        )
    assert not (tmp_path / "out.npy").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"device": "abacus"}, r"abacus.*cpu \(CPUExecutionProvider\)"),
        ({"method": "tv"}, "conflict"),
        ({"blur": "disk:2"}, "conflict"),
        ({"model": "missing.onnx"}, "does not exist"),
        ({"model": __file__}, "cannot be used"),
        ({"model": None, "device": "cpu"}, "add `?model"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(tmp_path, source, stacked, options, cause):
    with pytest.raises(tvideo.InputError, match=cause):
        tvideo.restore_file(source, tmp_path / "out.npy", **{"model": stacked, **options})
    assert {path.name for path in tmp_path.iterdir()} == {source.name, stacked.name}


def test_channels_that_are_not_rgb_are_refused(stacked):
    cameras = xr.DataArray(FRAMES, dims=("time", "y", "x", "camera"))
    for source in (cameras, np.zeros((2, 16, 16, 5))):
        with pytest.raises(tvideo.InputError, match="RGB or grey"):
            tvideo.restore(source, model=stacked)

import json

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import tvideo
from tests.scenes import as_bytes, decode, encode, leaves, pan, psnr, through_lens
from tvideo.blur import psf

METHODS = ["adaptive", "tv", "golub-kahan", "gmres"]


@pytest.fixture(scope="module")
def footage():
    return through_lens(pan(10, 76, 92), psf.gaussian(1.5))


def restore(video, blur="gaussian:1.5", **options):
    return tvideo.restore(video, blur, quiet=True, **options)


@pytest.mark.parametrize("method", METHODS)
def test_numpy_dask_and_a_cluster_agree(footage, method, request):
    blurred, sharp = footage
    eager = restore(blurred, method=method)
    assert isinstance(eager.video, np.ndarray)
    assert eager.video.dtype == np.float32
    assert psnr(eager.video, sharp) > psnr(blurred, sharp) + 1
    assert json.loads(eager.report.to_json())["method"] == method

    request.getfixturevalue("client")
    lazy = restore(da.from_array(blurred, (3, 30, 50, 2)), method=method).video
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), eager.video, atol=1 / 255)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4", "f8"])
def test_integers_are_divided_by_their_range(footage, dtype):
    blurred = as_bytes(footage[0][0]) / 255
    stored = (blurred * np.iinfo(dtype).max if dtype[0] == "u" else blurred).round(9).astype(dtype)
    result = restore(stored).video
    assert result.dtype == (np.float64 if dtype == "f8" else np.float32)
    np.testing.assert_allclose(result, restore(blurred).video, atol=0.01)


def test_a_data_array_keeps_its_labels(footage):
    blurred = footage[0]
    coords = {"frame": np.arange(10) * 2, "channel": list("rgb")}
    video = xr.DataArray(blurred, coords, ("frame", "row", "col", "channel"), attrs={"lens": "x"})
    result = restore(video.transpose("channel", "frame", "row", "col"), frames="2:").video
    assert result.dims == ("channel", "frame", "row", "col")
    assert (list(result.frame[:2]), result.attrs) == ([4, 6], {"lens": "x"})
    np.testing.assert_allclose(result.transpose(*video.dims), restore(blurred).video[2:], atol=1e-5)


def test_a_long_lazy_video_is_only_sampled(footage):
    read = []

    def block(block_id=None):
        read.append(block_id[0])
        return footage[0]

    shape = footage[0].shape
    chunks = ((10,) * 300, *((n,) for n in shape[1:]))
    video = da.map_blocks(block, chunks=chunks, meta=np.empty((0,) * 4, "f4"))
    result = restore(video)
    assert 0 < len(read) < 20
    page = result._repr_html_()
    assert len(read) < 60
    assert page.count("<img") == 2


def test_open_restore_save_is_the_command(footage, tmp_path):
    clip = encode(footage[0], tmp_path / "in.mp4")
    video = tvideo.open_video(clip)
    assert video.dims == ("time", "channel", "y", "x")
    result = restore(video)
    assert dask.is_dask_collection(result.video)
    tvideo.save_video(result.video, tmp_path / "lazy.zarr", quiet=True)
    tvideo.restore_file(clip, tmp_path / "file.zarr", "gaussian:1.5", quiet=True)
    lazy, file = (xr.open_zarr(tmp_path / name).video for name in ("lazy.zarr", "file.zarr"))
    xr.testing.assert_allclose(lazy, file, atol=1e-5)


def test_an_unknown_blur_is_found_and_sharp_footage_left_alone():
    scene = leaves(300, 400)[None]
    blurred, sharp = through_lens(scene, psf.disk(4))
    result = restore(blurred, "auto")
    assert result.report.estimate.kind == "disk"
    assert psnr(result.video, sharp) > psnr(blurred, sharp) + 4
    assert psnr(restore(scene, "auto").video, scene + 1e-6) > 38
    assert tvideo.estimate(blurred).noise == pytest.approx(1 / 255, rel=0.15)


def test_degrade_then_restore_file_to_file(shared_data, tmp_path):
    flower, options = shared_data / "clips" / "flower.mp4", {"quiet": True, "preset": "veryfast"}
    tvideo.degrade_file(flower, tmp_path / "soft.mp4", "gaussian:3", frames="0:8", **options)
    tvideo.restore_file(tmp_path / "soft.mp4", tmp_path / "sharp.mp4", "gaussian:3", **options)
    sharp = decode(flower)[:8] / 255
    assert (
        psnr(decode(tmp_path / "sharp.mp4"), sharp) > psnr(decode(tmp_path / "soft.mp4"), sharp) + 1
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_result_plots_how_it_was_found(footage, method):
    result = restore(footage[0], method=method)
    drawn = [tuple(line.get_ydata()) for axes in result.plot().axes for line in axes.lines]
    report = result.report
    assert (report.slice_weights or [report.residuals])[0] in drawn
    assert report.curve.values in drawn


def test_a_users_text_stays_text_in_a_notebook(footage, tmp_path):
    np.save(tmp_path / "<script>.npy", psf.gaussian(1.5))
    page = restore(footage[0], tmp_path / "<script>.npy")._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page

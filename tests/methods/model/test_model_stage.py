"""The user's network in any blocks, against one direct call of ONNX Runtime."""

import sys

import dask
import numpy as np
import pytest

from tests.methods.model import networks
from tests.methods.model.networks import PICTURE, Builder, direct, frame_by_frame
from tvideo.errors import InputError
from tvideo.frames.base import ArrayFrames
from tvideo.methods.model import stage
from tvideo.methods.model.network import open_model
from tvideo.methods.model.tiling import fixed_tiling, free_tiling

WHOLE = (99, 9999, 9999)


def through(path, frames, chunks=WHOLE):
    source = ArrayFrames(frames)
    model = stage.Model(*open_model(str(path)), None, source.shape, np.dtype("f4"))
    return dask.compute(model(source).to_dask(chunks), scheduler="sync")[0]


@pytest.mark.parametrize("chunks", [WHOLE, (1, 17, 23)])
@pytest.mark.parametrize("make", [networks.plain, networks.unet])
@pytest.mark.parametrize("size", [("height", "width"), (48, 64), (48, "width")])
def test_tiles_of_a_local_network_give_one_direct_call(tmp_path, rng, make, size, chunks):
    frames = rng.random((2, 3, 60, 92), "f4")
    truth = frame_by_frame(make(tmp_path / "free.onnx"), frames)
    result = through(make(tmp_path / "a.onnx", (1, 3, *size)), frames, chunks)
    np.testing.assert_allclose(result, truth, atol=1e-5)


def test_a_block_larger_than_a_call_is_tiled_again(tmp_path, rng):
    frames, path = rng.random((1, 3, 8, 2400), "f4"), networks.unet(tmp_path / "a.onnx")
    np.testing.assert_allclose(through(path, frames), frame_by_frame(path, frames), atol=1e-5)


@pytest.mark.parametrize(("shape", "padded"), [(PICTURE, (32, 44)), ((1, 3, 48, 64), (48, 64))])
def test_a_size_that_the_network_refuses_is_padded(tmp_path, rng, shape, padded):
    frames, path = rng.random((1, 3, 29, 41), "f4"), networks.unet(tmp_path / "a.onnx", shape)
    given = np.pad(frames, [(0, 0), (0, 0), (0, padded[0] - 29), (0, padded[1] - 41)], "edge")
    truth = direct(path, given)[:, :, :29, :41]
    np.testing.assert_allclose(through(path, frames, (1, 10, 13)), truth, atol=1e-5)


def test_a_global_network_leaves_no_seam_and_ignores_the_chunks(tmp_path):
    ramp = np.broadcast_to(np.linspace(0, 1, 1200, dtype="f4"), (1, 3, 8, 1200))
    path = networks.pooled(tmp_path / "a.onnx")
    result = through(path, ramp)
    offset = (ramp - result)[0, 0, 0]
    assert np.ptp(offset) > 0.25  # the tiles differ by this much
    assert np.abs(np.diff(offset)).max() < 1 / 255
    np.testing.assert_allclose(through(path, ramp, (1, 5, 170)), result, atol=1e-6)
    one_tile = ramp[..., :500]
    np.testing.assert_allclose(
        through(path, one_tile, (1, 5, 99)), direct(path, one_tile), atol=1e-5
    )


def test_the_weights_of_any_tiling_add_up_to_one(rng):
    for _ in range(100):
        length, stride, margin = rng.integers(1, 900), 2 ** rng.integers(6), rng.integers(40)
        for tiling in (
            fixed_tiling(length, rng.integers(4, 300), stride, margin, 8),
            free_tiling(length, rng.integers(1, 64), 192, stride, stride, margin, 8),
        ):
            whole, total = slice(0, length), np.zeros(length)
            for start in tiling.touching(whole):
                part, weights = tiling.weights(start, whole)
                assert start <= part.start < part.stop <= start + tiling.side
                total[part] += weights
            np.testing.assert_allclose(total, 1, atol=1e-6)
        assert tiling.side % stride == 0


@pytest.mark.parametrize("chunks", [WHOLE, (3, 12, 9)])
def test_windows_of_frames(tmp_path, rng, chunks):
    frames = rng.random((9, 3, 12, 14), "f4")
    path = networks.plain(tmp_path / "stacked.onnx", (1, 9, "height", "width"), channels=9)
    truth = networks.stacked_windows(path, frames)
    np.testing.assert_allclose(through(path, frames, chunks), truth, atol=1e-5)

    free = networks.temporal(tmp_path / "free.onnx", "time")
    np.testing.assert_allclose(
        through(free, frames, chunks), direct(free, frames[None])[0], atol=1e-5
    )
    repeated = direct(free, np.concatenate([frames[:1], frames, frames[-1:]])[None])[0, 1:-1]
    for length in (3, 4, 10):
        result = through(networks.temporal(tmp_path / "fixed.onnx", length), frames, chunks)
        np.testing.assert_allclose(result, repeated, atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "dtype", "axis"),
    [
        ((1, "height", "width", 3), "f4", 3),
        (("batch", "channels", "height", "width"), "f8", 1),
        ((2, 3, 24, 24), "f2", 1),
        ((3, "height", "width"), "u1", 0),
        ((1, 3, 5, "height", "width"), "f4", 1),
    ],
)
def test_other_layouts_and_types(tmp_path, rng, shape, dtype, axis):
    frames, net = rng.integers(0, 256, (2, 3, 20, 30), "u1"), Builder()
    net.op("Gather", "x", np.array([1, 2, 0]), axis=axis)
    result = through(net.save(tmp_path / "a.onnx", shape, dtype), frames)
    np.testing.assert_allclose(result, frames[:, [1, 2, 0]] / 255, atol=1e-3)


def test_grey_goes_in_as_three_equal_channels(tmp_path, rng):
    grey, path = rng.random((1, 1, 20, 30), "f4"), networks.plain(tmp_path / "a.onnx")
    truth = direct(path, grey.repeat(3, axis=1)).mean(axis=1, keepdims=True)
    np.testing.assert_allclose(through(path, grey), truth, atol=1e-5)


def test_weights_in_another_file_are_taken_along_and_hashed(tmp_path, rng, monkeypatch):
    frames, hashes = rng.random((1, 3, 20, 30), "f4"), set()
    apart = {"save_as_external_data": True, "location": "weights", "size_threshold": 0}
    path, weights = networks.plain(tmp_path / "a.onnx", **apart), tmp_path / "weights"
    for _ in range(2):
        np.testing.assert_allclose(through(path, frames), direct(path, frames), atol=1e-5)
        hashes.add(open_model(str(path))[0].sha256)
        (np.fromfile(weights, "f4") / 2).tofile(weights)
    assert len(hashes) == 2
    weights.unlink()
    with pytest.raises(InputError, match="weights"):
        open_model(str(path))
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(InputError, match=r"tvideo\[onnx\]"):
        open_model(str(path))


@pytest.mark.parametrize(
    ("build", "saving", "cause"),
    [
        (lambda net: net.op("Concat", "x", "x", axis=3), {}, r"returns \(1, 3, 64, 128\)"),
        (lambda net: net.conv("x", 3, 1), {}, r"returns \(1, 1, 64, 64\)"),
        (lambda net: net.op("Flatten", "x"), {}, "not an RGB picture"),
        (lambda net: net.op("Neg", "x"), {"shape": (1, 4, "h", "w")}, "input has the shape"),
        (lambda net: net.op("Neg", "x"), {"shape": (1, 1, 96, 96)}, "input has the shape"),
        (lambda net: net.op("Neg", "x"), {"dtype": "i8"}, "takes int64"),
        (lambda net: net.op("Add", "x", "y"), {"inputs": "xy"}, "takes 2 inputs"),
        (lambda net: net.op("Sqrt", net.op("Neg", "x")), {}, "returns NaN"),
        (lambda net: net.op("Div", "x", np.float32(0)), {}, "returns infinity"),
        (lambda net: net.op("Unheard", "x"), {}, "Unheard"),
    ],
)
def test_an_unsuitable_network_is_refused_with_the_cause(tmp_path, build, saving, cause):
    build(net := Builder())
    with pytest.raises(InputError, match=cause):
        open_model(str(net.save(tmp_path / "a.onnx", **saving)))

"""The shipped networks are ordinary ONNX files, which other runtimes read as OpenCV does."""

from importlib import resources

import cv2
import numpy as np
import onnx
import onnxruntime
import pytest

WEIGHTS = sorted(resources.files("tvideo.networks").glob("*.onnx"))


@pytest.mark.parametrize("file", WEIGHTS, ids=lambda file: file.stem)
def test_a_network_is_valid_and_means_the_same_to_onnx_runtime(file, rng):
    onnx.checker.check_model(file, full_check=True)
    session, network = onnxruntime.InferenceSession(file), cv2.dnn.readNetFromONNX(str(file))
    inputs = {}
    for given in session.get_inputs():
        size = (32, 48) if given.name == "coarse" and file.stem != "field" else (64, 96)
        inputs[given.name] = rng.random((1, given.shape[1], *size), np.float32)
        network.setInput(inputs[given.name], given.name)
    expected = session.run(None, inputs)[0]
    np.testing.assert_allclose(network.forward(), expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("file", WEIGHTS, ids=lambda file: file.stem)
def test_a_network_records_how_it_was_trained_and_is_credited(file):
    recorded = {entry.key: entry.value for entry in onnx.load(file).metadata_props}
    assert recorded["recipe"].startswith(f"training/{file.stem}.py")
    assert recorded["seed"].isdigit()
    assert "astronaut" in recorded["data"]
    assert f"`{file.stem}`" in (file.parent / "CREDITS.md").read_text()

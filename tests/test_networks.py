"""The shipped networks are ordinary ONNX files, which other runtimes read too."""

import os
import subprocess
import sys
from importlib import resources

import cv2
import numpy as np
import onnx
import onnxruntime
import pytest

WEIGHTS = sorted(resources.files("tvideo.networks").glob("*.onnx"))


@pytest.mark.parametrize("file", WEIGHTS, ids=lambda file: file.stem)
def test_a_network_is_valid_and_means_the_same_to_opencv(file, rng):
    onnx.checker.check_model(file, full_check=True)
    session, network = onnxruntime.InferenceSession(file), cv2.dnn.readNetFromONNX(str(file))
    inputs = {}
    for given in session.get_inputs():
        size = (32, 48) if given.name == "coarse" and file.stem != "field" else (64, 96)
        inputs[given.name] = rng.random((1, given.shape[1], *size), np.float32)
        network.setInput(inputs[given.name], given.name)
    expected = session.run(None, inputs)[0]
    # In 8 bits, the two round an activation differently here and there.
    is_quantised = any(node.op_type == "QuantizeLinear" for node in onnx.load(file).graph.node)
    tolerance = 2e-2 if is_quantised else 1e-4
    assert np.linalg.norm(network.forward() - expected) < tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("file", WEIGHTS, ids=lambda file: file.stem)
def test_a_network_records_how_it_was_trained_and_is_credited(file):
    recorded = {entry.key: entry.value for entry in onnx.load(file).metadata_props}
    assert recorded["recipe"].startswith(f"training/{file.stem}.py")
    assert recorded["seed"].isdigit()
    assert "astronaut" in recorded["data"]
    assert f"`{file.stem}`" in (file.parent / "CREDITS.md").read_text()


def test_onnx_runtime_is_imported_with_its_telemetry_off():
    # The hook ends the process at the import, so that a fault here sends nothing either.
    code = """
import os, sys
def hook(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)
sys.addaudithook(hook)
import numpy, tvideo
tvideo.restore(numpy.random.default_rng(0).random((2, 48, 48, 3)), quiet=True)
"""
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert run.stdout.strip() == b"1"

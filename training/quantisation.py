"""Turning a trained network into one that computes in 8 bits, and reading its weights back."""

import tempfile
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
from onnx import numpy_helper

from tvideo.networks import INPUTS
from tvideo.networks.runtime import onnx_runtime

_KEPT_PERCENT = 99.99  # of the activations lie within the range of the 8 bits
_VALUES, _SCALE = "_quantized", "_scale"  # how ONNX Runtime ends the names of a tensor's parts


def quantised(
    model: onnx.ModelProto, samples: Sequence[Sequence[np.ndarray]], heads: Sequence[str]
) -> onnx.ModelProto:
    """Return the model in 8 bits, up to its `heads`. The pictures that these weigh stay floats."""
    onnx_runtime()
    tools = import_module("onnxruntime.quantization")
    nodes = list(model.graph.node)
    first = next(n for n, node in enumerate(nodes) if node.name.split("/")[1] in heads)
    batches = iter([dict(zip(INPUTS, (each[None] for each in s), strict=True)) for s in samples])
    with tempfile.TemporaryDirectory() as folder:
        tools.quantize_static(
            model,
            file := Path(folder, "quantised.onnx"),
            SimpleNamespace(get_next=lambda: next(batches, None)),
            op_types_to_quantize=["Conv", "Add", "LeakyRelu", "Mul", "Resize"],
            nodes_to_exclude=[node.name for node in nodes[first:] if node.op_type != "Conv"],
            activation_type=tools.QuantType.QUInt8,
            per_channel=True,
            reduce_range=True,  # with 7-bit weights, no processor's 16-bit sums can overflow
            calibrate_method=tools.CalibrationMethod.Percentile,
            extra_options={"CalibPercentile": _KEPT_PERCENT},
        )
        return onnx.load(file)


def dequantised(graph: onnx.GraphProto) -> dict[str, np.ndarray]:
    """Return a graph's weights by their names in PyTorch, whether or not it is quantised."""
    stored = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    weights = {}
    for name, values in stored.items():
        if name.endswith((".weight" + _VALUES, ".bias" + _VALUES)):
            own = name.removesuffix(_VALUES)
            scale = stored[name + _SCALE if name + _SCALE in stored else own + _SCALE]
            weights[own] = (values.T * scale).T
    return weights or stored

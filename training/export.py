"""Writes a trained model as the ONNX file that ships in the package, and reads one back."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import TensorProto, helper, numpy_helper

from training.quantisation import dequantised, quantised
from training.unet import UNet
from tvideo.networks import INPUTS

_HALF = ".half"  # ends the name of a kernel that is stored as float16


def export(
    model: UNet,
    path: Path,
    provenance: dict[str, str],
    samples: Sequence[Sequence[np.ndarray]] = (),
) -> None:
    """Write `model` for pictures of any size, with `provenance` as the file's metadata.

    Given `samples` of its inputs, it is written to compute in 8 bits, over their range of values.
    """
    side = 32 // model.coarse_step
    inputs = (
        torch.zeros(1, model.fine.in_channels, 32, 32),
        torch.zeros(1, model.coarse.in_channels, side, side),
    )
    written = io.BytesIO()
    torch.onnx.export(
        model.to(memory_format=torch.contiguous_format),
        inputs,
        written,
        input_names=list(INPUTS),
        dynamic_axes={name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in INPUTS},
        opset_version=17,
        dynamo=False,
    )
    exported = onnx.load_from_string(written.getvalue())
    if samples:
        exported = quantised(exported, samples, model.heads)
    else:
        _store_as_float16(exported.graph)
    helper.set_model_props(exported, provenance)
    onnx.checker.check_model(exported, full_check=True)
    onnx.save(exported, path)


def load(model: UNet, path: Path) -> None:
    """Give `model` the weights of an exported file. A wider model then acts as the file does."""
    with torch.no_grad():
        for name, values in dequantised(onnx.load(path).graph).items():
            stored = torch.tensor(values, dtype=torch.float32)
            weights = model.get_parameter(name.removesuffix(_HALF))
            weights[: len(stored)] = 0  # added channels keep their random start, but feed nothing
            weights[tuple(map(slice, stored.shape))] = stored


def _store_as_float16(graph: onnx.GraphProto) -> None:
    """Halve the kernels' size. The graph casts them back, since it convolves in float32."""
    for tensor in graph.initializer:
        if len(tensor.dims) == 4:
            name, values = tensor.name, numpy_helper.to_array(tensor).astype(np.float16)
            tensor.CopyFrom(numpy_helper.from_array(values, name + _HALF))
            cast = helper.make_node("Cast", [tensor.name], [name], to=TensorProto.FLOAT)
            graph.node.insert(0, cast)

"""Writes a trained model as the ONNX file that ships in the package."""

import io
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import numpy_helper

from training.unet import Fusion


def export(model: Fusion, path: Path) -> None:
    """Write `model` for pictures of any size, its kernels stored as float16."""
    inputs = (
        torch.zeros(1, model.fine.in_channels, 32, 32),
        torch.zeros(1, model.coarse.in_channels, 16, 16),
    )
    sizes = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in ("fine", "coarse")}
    written = io.BytesIO()
    torch.onnx.export(
        model,
        inputs,
        written,
        input_names=list(sizes),
        dynamic_axes=sizes,
        opset_version=17,
        dynamo=False,
    )
    exported = onnx.load_from_string(written.getvalue())
    for tensor in exported.graph.initializer:
        if len(tensor.dims) == 4:
            tensor.CopyFrom(
                numpy_helper.from_array(
                    numpy_helper.to_array(tensor).astype(np.float16), tensor.name
                )
            )
    onnx.save(exported, path)

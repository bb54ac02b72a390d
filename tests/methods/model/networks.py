"""Small ONNX networks with random weights, and one direct call of ONNX Runtime as the truth."""

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

PICTURE = (1, 3, "height", "width")


class Builder:
    """A chain of operators from the input "x"."""

    def __init__(self):
        self.nodes, self.weights, self.rng = [], [], np.random.default_rng(0)

    def op(self, kind, *inputs, **attributes):
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        self.nodes.append(helper.make_node(kind, names, [f"n{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def constant(self, value):
        self.weights.append(numpy_helper.from_array(np.asarray(value), f"w{len(self.weights)}"))
        return self.weights[-1].name

    def conv(self, x, given, made, kernel=(3, 3), **attributes):
        weights = self.rng.normal(0, 1 / np.sqrt(given * np.prod(kernel)), (made, given, *kernel))
        pads = [side // 2 for side in kernel] * 2
        return self.op("Conv", x, weights.astype("f4"), pads=pads, **attributes)

    def save(self, path, shape=PICTURE, dtype="f4", inputs=("x",), **saving):
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        given = [helper.make_tensor_value_info(name, kind, shape) for name in inputs]
        made = helper.make_tensor_value_info(self.nodes[-1].output[0], kind, None)
        graph = helper.make_graph(self.nodes, "test", given, [made], self.weights)
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
        onnx.save(model, path, **saving)
        return path


def plain(path, shape=PICTURE, channels=3, width=4, **saving):
    """Two convolutions, with a radius of 3."""
    net = Builder()
    net.conv(net.op("Tanh", net.conv("x", channels, width, (5, 5))), width, 3)
    return net.save(path, shape, **saving)


def unet(path, shape=PICTURE):
    """Its sides must be multiples of 4."""
    net = Builder()
    half = net.op("Relu", net.conv("x", 3, 4, strides=[2, 2]))
    quarter = net.conv(net.op("Relu", net.conv(half, 4, 4, strides=[2, 2])), 4, 48)
    net.op("Add", "x", net.op("DepthToSpace", quarter, blocksize=4))
    return net.save(path, shape)


def pooled(path, shape=PICTURE):
    """It takes half the tile's mean off every pixel, which gives seams unless tiles are blended."""
    net = Builder()
    net.op("Sub", "x", net.op("Mul", net.op("GlobalAveragePool", "x"), np.float32(0.5)))
    return net.save(path, shape)


def temporal(path, frames):
    """From and to (batch, time, channel, y, x), looking one frame to each side."""
    net, swap = Builder(), {"perm": [0, 2, 1, 3, 4]}
    net.op("Transpose", net.conv(net.op("Transpose", "x", **swap), 3, 3, (3, 3, 3)), **swap)
    return net.save(path, (1, frames, 3, "height", "width"))


def direct(path, tensor):
    return onnxruntime.InferenceSession(path).run(None, {"x": tensor.astype("f4")})[0]


def frame_by_frame(path, frames):
    """`frames` are (time, channel, y, x)."""
    return np.concatenate([direct(path, frame[None]) for frame in frames])


def stacked_windows(path, frames):
    """For a network that takes three frames as nine channels."""
    padded = np.concatenate([frames[:1], frames, frames[-1:]])
    return frame_by_frame(path, np.concatenate([padded[:-2], padded[1:-1], padded[2:]], axis=1))

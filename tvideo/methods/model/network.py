"""Reading the user's ONNX file, and learning all that planning and tiling need to know of it."""

import hashlib
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dask.delayed import Delayed

from tvideo.errors import InputError
from tvideo.media import Video
from tvideo.methods.model import runtime
from tvideo.methods.model.locality import Locality, locality_of
from tvideo.methods.model.signature import Signature, signature_of
from tvideo.runtime.cluster import check_on_workers
from tvideo.runtime.tasks import active_client, constant
from tvideo.spelling import flag
from tvideo.storage.failures import reading
from tvideo.storage.location import Location

# Tensors wait for later operators, as in skip connections, and ONNX Runtime reorders others.
_STEPS_ALIVE = 3
_LEAST_BYTES_PER_PIXEL = 256  # channels are padded to the processor's vector width
_COPIES_OF_WEIGHTS = 4  # the file, its parsed form and the session's packed weights


@dataclass(frozen=True)
class Network:
    """What is known of a network, without its weights.

    Attributes
    ----------
    name, sha256
        The file's path without credentials, and its hash with that of any weights beside it.
    locality
        None if every pixel of a tile may depend on all the others.
    step_bytes, growth
        The memory of its largest operator at `signature.size`, and the power of the area by which
        that grows: 1 for convolutions, and 2 for attention.
    """

    name: str
    sha256: str
    file_bytes: int
    signature: Signature
    locality: Locality | None
    step_bytes: int
    growth: float

    def call_bytes(self, height: int, width: int) -> float:
        """Return a bound on the memory of one call on a tile of this size, without the weights."""
        signature, area = self.signature, height * width
        step = self.step_bytes * max(area / math.prod(signature.size), 1) ** self.growth
        return max(_STEPS_ALIVE * step, _LEAST_BYTES_PER_PIXEL * area * signature.frames)

    @property
    def weight_bytes(self) -> int:
        return _COPIES_OF_WEIGHTS * self.file_bytes


class UserModel(NamedTuple):
    """A network's description, and its content as one node for any number of tasks."""

    network: Network
    content: Delayed


def check_source(video: Video) -> None:
    """Refuse a video whose channels a network for RGB would mix, though they are not colours."""
    if video.colours != 1 and (video.colours != 3 or video.has_separate_channels):
        raise InputError(
            f"{flag('model')} works on RGB or grey, and the source's {video.colours} channels are "
            "not known to be either; leave it out, or restore each channel by itself."
        )


def open_model(path: str, device: str | None = None) -> UserModel:
    """Read a network, and refuse it unless it suits and `device` is there to run it."""
    if active_client():
        check_on_workers(partial(runtime.complaint_about, device))
    else:
        runtime.provider_for(device)
    location = Location.of(path)
    with reading(location):
        content = location.read()
    try:
        return _examined(str(location), *_with_weights(content, location))
    except runtime.ModelError as error:
        raise refusal(str(location), error) from None


def refusal(name: str, error: runtime.ModelError) -> InputError:
    return InputError(
        f"The model {name} cannot be used: {error}. Give an ONNX network from RGB pictures, "
        "scaled 0 to 1, to RGB pictures of the same size."
    )


def _with_weights(content: bytes, location: Location) -> tuple[bytes, str]:
    """Return the network with any weights that its exporter put in other files, and its hash."""
    digest = hashlib.sha256(content)
    if b"\x08location" in content:  # the key under which a tensor names its file
        try:
            import onnx
        except ImportError:
            raise runtime.ModelError(
                "its weights are in other files, which takes the extra tvideo[onnx]"
            ) from None
        with runtime.explained():
            model = onnx.load_model_from_string(content)
            stated = model.SerializeToString()
            if location.is_local:
                onnx.load_external_data_for_model(model, str(Path(location.path).parent))
            content = model.SerializeToString()
        if content != stated:
            digest.update(content)
        elif any(map(onnx.external_data_helper.uses_external_data, model.graph.initializer)):
            raise runtime.ModelError("its weights are in other files, so copy them all to a disk")
    return content, digest.hexdigest()


def _examined(name: str, content: bytes, sha256: str) -> UserModel:
    """Measure a network on the CPU, so that only the workers need the chosen device."""
    session = runtime.new_session(content)
    signature = signature_of(session)
    locality = locality_of(session, signature)
    del session
    sizes = dict.fromkeys([signature.size, signature.sized(*(2 * n for n in signature.size))])
    steps = [runtime.largest_step(content, signature.tensor(signature.noise(s))) for s in sizes]
    areas, growth = [math.prod(size) for size in sizes], 1.0
    if len(steps) == 2 and steps[0]:
        growth = max(math.log(steps[1] / steps[0], areas[1] / areas[0]), 1)
    network = Network(name, sha256, len(content), signature, locality, steps[0], growth)
    return UserModel(network, constant(content, "model"))

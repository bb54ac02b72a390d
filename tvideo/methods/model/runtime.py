"""Running the user's network in ONNX Runtime: its devices, sessions and errors."""

import json
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tvideo.errors import InputError
from tvideo.networks.runtime import CPU, load, onnx_runtime
from tvideo.spelling import flag

_lock = threading.Lock()
_latest: dict[tuple[str, str], Any] = {}  # one session, which a process's threads share


class ModelError(Exception):
    """The network cannot be loaded, failed on an input, or answered in the wrong shape."""


def provider_for(device: str | None) -> str:
    """Return the execution provider that --device names, in full or as in "cuda"."""
    present = onnx_runtime().get_available_providers()
    short = {name.removesuffix("ExecutionProvider").lower(): name for name in present}
    if provider := short.get((device or "cpu").lower().removesuffix("executionprovider")):
        return str(provider)
    raise InputError(
        f"ONNX Runtime has no device {device!r} here; give {flag('device')} as one of "
        f"{', '.join(f'{word} ({name})' for word, name in short.items())}, "
        "or install a build that has it, such as onnxruntime-gpu."
    )


def complaint_about(device: str | None) -> str | None:
    """Run on a worker: return why it cannot use this device, if it cannot."""
    try:
        provider_for(device)
    except InputError as error:
        return f"On a worker: {error}"
    return None


@contextmanager
def explained() -> Iterator[None]:
    """Turn ONNX Runtime's errors, which have no common base class, into a short `ModelError`."""
    try:
        yield
    except Exception as error:
        cause = re.sub(r"\[ONNXRuntimeError\] : \d+ : \w+ : |/\S+:\d+ .*?\) ", "", str(error))
        raise ModelError(" ".join(cause.split())[:300].rstrip(".")) from None


def new_session(content: bytes, provider: str = CPU, profile: Path | None = None) -> Any:
    """Load a network, or raise a short error that says why it cannot be loaded."""
    with explained():
        session = load(content, provider, profile)
    if provider not in session.get_providers():
        raise InputError(
            f"ONNX Runtime could not start {provider}; check its drivers, "
            f"or give {flag('device', 'cpu')}."
        )
    return session


def shared_session(content: bytes, digest: str, device: str | None) -> Any:
    """Return this process's session of a network, loading it if it is not the last one used."""
    with _lock:
        if (key := (digest, provider_for(device))) not in _latest:
            _latest.clear()
            _latest[key] = new_session(content, key[1])
        return _latest[key]


def run(session: Any, tensor: np.ndarray) -> np.ndarray:
    """Return a network's first output."""
    with explained():
        name = session.get_outputs()[0].name
        return np.asarray(session.run([name], {session.get_inputs()[0].name: tensor})[0])


def largest_step(content: bytes, tensor: np.ndarray) -> int:
    """Return the most bytes that any operator reads and writes for this input, without weights.

    Unlike a measured peak, this is the same in every run and on every machine.
    """
    with tempfile.TemporaryDirectory() as folder:
        session = new_session(content, profile=Path(folder, "trace"))
        run(session, tensor)
        events = json.loads(Path(session.end_profiling()).read_bytes(), strict=False)
    steps = (event.get("args", {}) for event in events)
    return max(int(s.get("activation_size", 0)) + int(s.get("output_size", 0)) for s in steps)

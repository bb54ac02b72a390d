"""Loading a network into ONNX Runtime, for the shipped networks and for the user's own."""

import os
from pathlib import Path
from typing import Any

CPU = "CPUExecutionProvider"
_FATAL_ONLY = 4  # The log shows only fatal errors, since the others are also raised.


def onnx_runtime() -> Any:
    """Import ONNX Runtime, with its reports to Microsoft turned off unless the user wants them."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # it is read during the import
    import onnxruntime

    return onnxruntime


def load(
    content: bytes, provider: str = CPU, profile: Path | None = None, keeps_memory: bool = False
) -> Any:
    """Return a session that runs in one thread. With `profile`, trace it there, unoptimised.

    A session that `keeps_memory` is faster, but holds the most memory that any call has needed.
    """
    runtime = onnx_runtime()
    options = runtime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    # Dask provides the parallelism.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = options.enable_mem_pattern = keeps_memory
    if profile:
        options.enable_profiling, options.profile_file_prefix = True, str(profile)
        options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return runtime.InferenceSession(content, options, [provider], enable_fallback=0)

"""The numbers that were fitted to clips of known blur. `benchmarks/fit/blind.py` writes them."""

from functools import cache
from pathlib import Path

import numpy as np

FILE = Path(__file__).with_name("fitted.npz")


@cache
def fitted() -> dict[str, np.ndarray]:
    """Load the layers of the network in `network.py` and the regressions in `verdict.py`."""
    with np.load(FILE) as arrays:
        return dict(arrays)

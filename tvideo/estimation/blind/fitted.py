"""The numbers that were fitted to clips of known blur. `benchmarks/fit/blind.py` writes them."""

from functools import cache
from pathlib import Path

import numpy as np

FILE = Path(__file__).with_name("fitted.npz")


@cache
def fitted() -> dict[str, np.ndarray]:
    """The layers of the network in `network.py`, and the two regressions in `verdict.py`."""
    with np.load(FILE) as arrays:
        return dict(arrays)

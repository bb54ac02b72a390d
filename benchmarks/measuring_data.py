"""The public files that figures are measured on. docs/data.md says where they come from."""

import os
import sys
from pathlib import Path


def find(name: str) -> Path:
    """Return a file or folder under TVIDEO_DATA, or end the benchmark if it is not there."""
    folder = os.environ.get("TVIDEO_DATA")
    if not folder:
        sys.exit(f"Set TVIDEO_DATA to the folder that holds {name}; see docs/data.md.")
    path = Path(folder) / name
    if not path.exists():
        sys.exit(f"{path} is missing; docs/data.md says where to get it.")
    return path

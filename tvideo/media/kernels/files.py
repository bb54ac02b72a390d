"""Kernel files: `.npy`, `.mat`, pictures and tables of numbers."""

import math
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from tvideo.blur.kernel_arrays import as_kernel, check_size, grey_taps
from tvideo.errors import InputError, TVideoWarning
from tvideo.media.kernels.tables import parse_table
from tvideo.media.pictures.read import PICTURE_SUFFIXES, load_picture
from tvideo.media.pictures.tiff import TIFF_SIGNATURES
from tvideo.storage.location import Location

MAX_TABLE_BYTES = 2**26

_FORMATS = ".npy, .mat, a picture or a table of numbers"
_KERNEL_NAMES = ("psf", "kernel", "k", "h", "f")  # variable names, the most likely first
_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical", "sparse")
_PICTURE_SIGNATURES = (b"\x89PNG", b"\xff\xd8", *TIFF_SIGNATURES)


def read_kernel(path: Path) -> np.ndarray:
    """Read and normalise the kernel in a file. Every error names the file."""
    try:
        return as_kernel(_read(path))
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"The kernel file {path} does not exist; check its name.") from None
    except Exception as error:  # each decoder has its own ways to fail on a damaged file
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"The kernel {path} cannot be read ({cause}); give {_FORMATS}.") from None


def _read(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    if not start:
        raise InputError(f"The file is empty; give {_FORMATS}.")
    if start.startswith(b"\x93NUMPY"):
        return np.load(path, mmap_mode="r", allow_pickle=False)
    if suffix == ".mat" and not start.startswith(b"#"):  # Octave's default .mat is text
        return _read_mat(path)
    is_picture = suffix in (*PICTURE_SUFFIXES, *Image.registered_extensions())
    if is_picture or start.startswith(_PICTURE_SIGNATURES):
        return _read_picture(path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf", b"\x80")) or suffix == ".npy":
        raise InputError(f"Archives, workbooks and pickles are not read; give {_FORMATS}.")
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError("The file is too large for a table; crop the kernel or save it as .npy.")
    return parse_table(path.read_bytes())


def _read_mat(path: Path) -> np.ndarray:
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    try:
        variables = whosmat(path)
    except NotImplementedError:
        raise InputError("MATLAB 7.3 files are not read; save the kernel with '-v7'.") from None
    tables = {
        name: shape
        for name, shape, kind in variables
        if kind.startswith(_NUMERIC_CLASSES) and math.prod(shape) > 1
    }
    named = [name for known in _KERNEL_NAMES for name in tables if name.lower() == known]
    if len(tables) != 1 and not named:
        raise InputError(
            f"The file holds {len(tables)} tables ({', '.join(tables) or 'only other values'}); "
            "save the kernel alone, or name it psf."
        )
    name = (named or list(tables))[0]
    if len(tables) > 1:
        message = f"{path} holds {', '.join(tables)}; {name} is taken as the kernel."
        warnings.warn(message, TVideoWarning, stacklevel=2)
    check_size(tables[name])
    table = loadmat(path, variable_names=[name])[name]
    return table.toarray() if issparse(table) else table


def _read_picture(path: Path) -> np.ndarray:
    """Read a kernel from a picture, refusing a negative, which would look like a huge box."""
    picture, _ = load_picture(Location(str(path.absolute())))
    if len(picture) > 4:
        raise InputError(f"The picture has {len(picture)} channels; save the kernel alone.")
    taps = picture[0] if len(picture) == 1 else grey_taps(picture.transpose(1, 2, 0))
    rim = np.concatenate([taps[0], taps[-1], taps[:, 0], taps[:, -1]], axis=None)
    if rim.min() == taps.max() > taps.min():
        raise InputError("The kernel is dark on light; invert it, so that its background is zero.")
    return taps

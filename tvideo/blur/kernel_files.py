"""Kernels as people keep them: arrays, `.npy`, `.mat`, pictures and tables of numbers."""

import math
import subprocess
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageOps

from tvideo.blur import psf
from tvideo.blur.kernel_tables import parse_table
from tvideo.errors import InputError, TVideoWarning

MAX_VALUES = 2**27  # room for a kernel padded to an 8K colour frame
MAX_TABLE_BYTES = 2**26

_FORMATS = ".npy, .mat, a picture or a table of numbers"
_KERNEL_NAMES = ("psf", "kernel", "k", "h", "f")  # most telling first
_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical", "sparse")
_ROUND_OFF = 1e-12  # of the largest tap
_SMALLEST_FRAME = 64


def read_kernel(path: Path) -> np.ndarray:
    """The normalised kernel in a file. Every error names the file."""
    try:
        return as_kernel(_read(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"The kernel file {path} does not exist; check its name.") from None
    except Exception as error:  # each decoder has its own ways to fail on a damaged file
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"The kernel {path} cannot be read ({cause}); give {_FORMATS}.") from None


def as_kernel(values: ArrayLike) -> np.ndarray:
    """The normalised kernel in an array: a row, a table, or a grey picture with channels."""
    _check_size(getattr(values, "shape", ()))
    try:
        taps = np.asarray(values)
    except ValueError:
        raise InputError("The kernel's rows differ in length; make them equal.") from None
    if taps.dtype.kind not in "biuf" or taps.ndim == 0:
        raise InputError(
            "The kernel is no table of real numbers; give one, or a blur such as 'gaussian:2'."
        )
    if taps.ndim > 2:
        taps = np.atleast_2d(taps.squeeze())
    if taps.ndim == 3 and 2 <= taps.shape[2] <= 4:
        taps = _grey(taps)
    if taps.ndim == 2 and min(taps.shape) >= _SMALLEST_FRAME and np.isfinite(taps).all():
        taps = _without_padding(taps)
    return psf.normalised(taps)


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
    if start[:2] in (b"II", b"MM") and start[2:4].strip(b"\0") in (b"*", b"+"):
        return _upright(_read_tiff(path))
    if suffix in Image.registered_extensions() or start.startswith((b"\x89PNG", b"\xff\xd8")):
        return _upright(_read_picture(path))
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
        _warn(f"{path} holds {', '.join(tables)}; {name} is taken as the kernel.")
    _check_size(tables[name])
    table = loadmat(path, variable_names=[name])[name]
    return table.toarray() if issparse(table) else table


def _read_tiff(path: Path) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        _check_size(series.shape)
        if series.size != page.size:
            raise InputError("The TIFF has several pages; save the kernel alone.")
        is_plain = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB)
        if is_plain and page.compression in tifffile.TIFF.DECOMPRESSORS:
            pixels = page.asarray()
            return np.moveaxis(pixels, 0, -1) if page.axes.startswith("S") else pixels
    return _read_picture(path)  # palettes, and LZW, which tifffile alone cannot decode


def _read_picture(path: Path) -> np.ndarray:
    with Image.open(path) as picture:
        _check_size(picture.size)
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError("The picture has several frames; save the kernel alone.")
        layout = str(picture.tile[0].args) if picture.tile else ""
        is_deep = ";16" in layout or "65535" in layout
        if picture.format in ("PNG", "PPM") and picture.mode.startswith("RGB") and is_deep:
            return _read_deep_colour(path, picture, grey="LA" in layout)
        turned = ImageOps.exif_transpose(picture)
        is_plain = turned.mode in ("1", "L", "F") or turned.mode.startswith("I")
        return np.asarray(turned if is_plain else turned.convert("RGBA"))


def _read_deep_colour(path: Path, picture: Image.Image, *, grey: bool) -> np.ndarray:
    """Pillow keeps only 8 bits of 16-bit colour, which would lose a kernel's faint taps."""
    from imageio_ffmpeg import get_ffmpeg_exe

    container = f"{picture.format}_pipe".lower()
    command = [get_ffmpeg_exe(), "-v", "error", "-xerror", "-f", container, "-i", "pipe:0"]
    command += ["-pix_fmt", "ya16le" if grey else "rgba64le", "-f", "rawvideo", "pipe:1"]
    decoded = subprocess.run(command, input=path.read_bytes(), capture_output=True, check=False)
    if decoded.returncode or not decoded.stdout:
        raise InputError("The picture is damaged; save it again.")
    return np.frombuffer(decoded.stdout, "<u2").reshape(picture.height, picture.width, -1)


def _grey(picture: np.ndarray) -> np.ndarray:
    has_alpha = picture.shape[2] in (2, 4)
    colours = picture[..., :-1] if has_alpha else picture
    grey = colours.mean(axis=2, dtype=np.float64)
    if np.abs(colours[..., 0] - grey).max() + np.abs(colours[..., -1] - grey).max() > (
        0.2 * np.abs(grey).max()
    ):
        raise InputError(
            "The kernel's channels differ, as in a colour plot or a stack; give one grey table."
        )
    if not has_alpha or picture[..., -1].min() == picture[..., -1].max():
        return grey
    return picture[..., -1] * (grey if grey.any() else 1.0)  # black ink is drawn in alpha alone


def _upright(picture: np.ndarray) -> np.ndarray:
    """Refuse a negative, which would pass for a box as large as the picture."""
    taps = _grey(picture) if picture.ndim == 3 and picture.shape[2] <= 4 else picture
    rim = np.concatenate([taps[0], taps[-1], taps[:, 0], taps[:, -1]], axis=None)
    if rim.min() == taps.max() > taps.min():
        raise InputError("The kernel is dark on a light ground; invert it, so that black is zero.")
    return taps


def _without_padding(taps: np.ndarray) -> np.ndarray:
    """A frame-sized kernel, less its round-off, and centred if it was laid out for an FFT."""
    if taps.dtype.kind == "f":
        taps = np.where(np.abs(taps) > _ROUND_OFF * np.abs(taps).max(), taps, 0)
    rows, columns = np.nonzero(taps)
    height, width = taps.shape
    in_corners = (np.minimum(rows, height - rows) < height / 4) & (
        np.minimum(columns, width - columns) < width / 4
    )
    if not rows.size or not in_corners.all():
        return taps
    if np.ptp(rows) > height / 2 or np.ptp(columns) > width / 2:
        _warn("The kernel wraps round the corners; its first tap is taken as its centre.")
        return np.fft.fftshift(taps)
    _warn("The kernel lies in a corner of its padding; the middle of its taps is taken as centre.")
    return taps[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"The kernel has shape {shape}, over {MAX_VALUES:,} values; crop it.")


def _warn(message: str) -> None:
    warnings.warn(message, TVideoWarning, stacklevel=2)

"""Opening a TIFF file, and reading one of its pages as the picture that it stands for."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from tvideo.errors import InputError
from tvideo.frames.pixels import round_into
from tvideo.media.pictures.samples import stretched, times_alpha, upright
from tvideo.storage.failures import reading
from tvideo.storage.location import Location

_PLAIN = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED)
_DISPLAYED = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_TAG_ERROR = re.compile(r"TiffTag (\d+) @")
_FIRST_PRIVATE_TAG = 32768
# The errors that tifffile has logged for the file that is open, if one is.
_errors: ContextVar[list[str] | None] = ContextVar("errors", default=None)


def _log_error(message: object, *arguments: object, **options: Any) -> None:
    """Stand in for the `error` method of tifffile's logger.

    tifffile reports damage only there. A filter or handler would hear nothing once the caller has
    raised the logger's level or disabled logging. Other users of tifffile are logged as before.
    """
    if (errors := _errors.get()) is None:
        logging.Logger.error(tifffile.logger(), message, *arguments, **options)
    elif not (tag := _TAG_ERROR.search(str(message))) or int(tag[1]) < _FIRST_PRIVATE_TAG:
        errors.append(str(message).rpartition("> ")[2])


tifffile.logger().error = _log_error  # type: ignore[method-assign, assignment]
tifffile.logger().addFilter(lambda _: _errors.get() is None)  # its warnings are not for our users


@contextmanager
def opened(location: Location, **flags: Any) -> Iterator[Any]:
    """Open a `TiffFile` that raises on damage, where tifffile would log it and go on."""
    errors: list[str] = []
    with ExitStack() as stack:
        stack.callback(_errors.reset, _errors.set(errors))
        stack.enter_context(reading(location, "it is cut off or damaged, so copy or save it again"))
        file = stack.enter_context(location.open())
        # Only by a path can tifffile find the other files of a set.
        source = location.path if location.is_local else file
        yield stack.enter_context(tifffile.TiffFile(source, **flags))
        if errors:
            raise ValueError(errors[0])


def check_readable(page: Any, location: Location) -> None:
    """Refuse an intact page of a kind that is not read, by its name."""
    kind = getattr(page.photometric, "name", page.photometric)
    if page.photometric not in (*_PLAIN, *_DISPLAYED, PHOTOMETRIC.YCBCR):
        cause = f"its colours are coded as {kind}"
    elif page.dtype is None:
        cause = f"its samples of {page.bitspersample} bits are of no known type"
    else:
        try:
            page.decode(None, 0)
            return
        except (ValueError, NotImplementedError) as error:
            cause = str(error)
    raise InputError(f"{location} is not read: {cause}; save it as a plain grey or RGB TIFF.")


def orientation(page: Any) -> int:
    return int(page.tags.valueof("Orientation", 1))


def is_premultiplied(page: Any) -> bool:
    return tuple(page.extrasamples) == (EXTRASAMPLE.ASSOCALPHA,)


def is_measured(page: Any) -> bool:
    """Return whether the stored values are data, which a palette or inversion only displays."""
    if page.photometric not in _DISPLAYED:
        return False
    tiff = page.parent
    is_deep_palette = page.photometric == PHOTOMETRIC.PALETTE and page.bitspersample > 8
    is_ome = "</OME>" in tiff.pages.first.description[-32:]
    return bool(tiff.is_imagej or tiff.is_lsm or tiff.is_stk or is_ome or is_deep_palette)


def is_as_stored(page: Any) -> bool:
    """Return whether the stored samples are the pixels, with nothing to convert or turn."""
    is_plain = page.photometric in _PLAIN or is_measured(page)
    is_whole = page.bitspersample == 8 * page.dtype.itemsize
    return is_plain and is_whole and orientation(page) == 1 and not is_premultiplied(page)


def page_pixels(page: Any) -> np.ndarray:
    """Return a page's pixels, upright and in its own axes. A palette adds a last colour axis."""
    key, pixels = page.keyframe, page.asarray(maxworkers=1)
    if is_as_stored(key):
        return pixels
    axes = key.axes
    if key.photometric == PHOTOMETRIC.PALETTE and not is_measured(key):
        pixels, axes = _looked_up(pixels, key), axes.replace("S", "") + "S"
    else:
        samples = np.moveaxis(pixels, axes.index("S"), 0) if "S" in axes else pixels[None]
        samples = _converted(samples, key)
        pixels = np.moveaxis(samples, 0, axes.index("S")) if "S" in axes else samples[0]
    plane = (axes.index("Y"), axes.index("X"))
    turned = upright(np.moveaxis(pixels, plane, (-2, -1)), orientation(key))
    return np.moveaxis(turned, (-2, -1), plane)


def _looked_up(indices: np.ndarray, page: Any) -> np.ndarray:
    table = page.colormap.T
    if table.max() < 256:  # some writers leave 8-bit colours unscaled
        table = table.astype(np.uint8)
    elif not (table % 257).any() or not (table % 256).any():
        table = (table >> 8).astype(np.uint8)
    if "S" not in page.axes:
        return table[indices.astype(np.uint8)]
    indices, alpha = np.moveaxis(indices, page.axes.index("S"), 0)
    return np.dstack([table[indices], stretched(alpha, 255, table.dtype.type)])


def _converted(samples: np.ndarray, page: Any) -> np.ndarray:
    """Convert channels-first samples to have black at zero, RGB colours and straight alpha."""
    bits = page.bitspersample
    if isinstance(bits, int) and bits < 8:
        samples, bits = stretched(samples, 2**bits - 1, np.uint8), 8
    if page.photometric == PHOTOMETRIC.MINISWHITE and not is_measured(page):
        samples[0] = {"u": 2**bits - 1, "i": -1, "f": 1}[samples.dtype.kind] - samples[0]
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        red, green, blue = _luma_weights(page)
        luma, (cb, cr) = samples[0], samples[1:3] - 2.0 ** (bits - 1)
        r, b = luma + cr * (2 - 2 * red), luma + cb * (2 - 2 * blue)
        round_into(np.array([r, (luma - red * r - blue * b) / green, b]), samples[:3])
    return times_alpha(samples, -1) if is_premultiplied(page) else samples


def _luma_weights(page: Any) -> np.ndarray:
    fractions = np.array(page.tags.valueof("YCbCrCoefficients", (299, 1e3, 587, 1e3, 114, 1e3)))
    return fractions[::2] / fractions[1::2]

"""Writing a still, a TIFF stack or numbered pictures."""

import io
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tvideo.errors import InputError, TVideoWarning
from tvideo.media.axes import bare_layout, rearranged
from tvideo.media.npy import NpySink
from tvideo.media.pictures.codec import dots_per_inch, encode, picture_format, refused_notes
from tvideo.media.pictures.levels import check_levels
from tvideo.media.pictures.read import NUMBER, STILL_SUFFIXES, is_numbered, members
from tvideo.media.pictures.samples import stretched
from tvideo.media.pictures.tiff import TIFF_SUFFIXES
from tvideo.media.pictures.tiff_write import is_one_page, write_tiff
from tvideo.media.sink import GatheringSink
from tvideo.media.video import Video, VideoInfo
from tvideo.media.workspace import Workspace
from tvideo.spelling import flag
from tvideo.storage.location import Location

_WRITTEN = (*STILL_SUFFIXES, *TIFF_SUFFIXES)
_LONGEST_SIDE = {"JPEG": 65_500, "TGA": 65_535, "AVIF": 32_768, "WEBP": 16_383}


def _tiff_type(video: Video, preferred: np.dtype) -> np.dtype:
    """Return the pixel type for a TIFF: the source's own if possible, so that counts are kept."""
    info, source = video.info, video.frames.dtype
    if "dtype" in info.tiff:
        return np.dtype(info.tiff["dtype"])
    if source.kind in "iu" and info.depth == 8 * source.itemsize:
        return source
    if info.depth is None or info.depth > 16:
        return preferred
    return np.dtype(np.uint8 if info.depth <= 8 else np.uint16)


def _lost_metadata(kind: str, info: VideoInfo) -> list[str]:
    """List the metadata that the format `kind`, by Pillow's name for it, cannot hold."""
    has_notes = kind in ("PNG", "JPEG", "WEBP", "AVIF")
    lost = {
        "CMYK inks (it is RGB)": info.is_cmyk and kind not in ("JPEG", "TIFF"),
        "ICC profile": info.icc_profile and not has_notes and kind != "TIFF",
        "EXIF tags": info.exif and not has_notes,
        "XMP": info.xmp and not has_notes and kind != "TIFF",
        "colour primaries": info.png_chunks and info.primaries and kind != "PNG",
        "resolution": dots_per_inch(info) and kind not in ("PNG", "JPEG", "BMP", "TIFF"),
    }
    return [name for name, is_lost in lost.items() if is_lost]


class _Format:
    """How frames become files with one suffix."""

    def __init__(self, suffix: str, video: Video, preferred: np.dtype) -> None:
        self._suffix, self._info = suffix, video.info
        self._channels, depth = video.frames.shape[1], video.info.depth or 8
        self.losses: list[str] = []
        if suffix in TIFF_SUFFIXES:
            self.dtype = _tiff_type(video, preferred)
            self.losses = _lost_metadata("TIFF", video.info)
            return
        if self._channels > 4 or (self._channels == 2 and not video.info.has_alpha):
            raise InputError(
                f"A {suffix} picture cannot hold {self._channels} channels; "
                "write a .tif, .npy or .zarr instead."
            )
        kind = picture_format(suffix)
        if max(video.frames.shape[2:]) > _LONGEST_SIDE.get(kind, math.inf):
            raise InputError(f"The picture is too large for {suffix}; write a .png or .tif.")
        check_levels(video, f"A {suffix} picture")
        is_deep = depth > 8 and kind in ("PNG", "PPM") and not video.info.is_cmyk
        self._written = np.uint16 if is_deep else np.uint8
        self.dtype = np.dtype(np.uint16 if video.info.used_bits else self._written)
        if depth > (held := np.iinfo(self._written).bits):
            self.losses.append(f"{video.info.used_bits or depth} bits (it has {held})")
        if self._channels in (2, 4) and not video.info.is_cmyk and kind in ("JPEG", "PPM", "BMP"):
            self._channels -= 1
            self.losses.append("alpha")
        refused: dict[str, Any] = dict.fromkeys(refused_notes(suffix, video.info))
        self._info = replace(video.info, **refused)
        self.losses += _lost_metadata(kind, video.info)
        self.losses += [name for name in video.info.notes if name not in self._info.notes]

    def encode(self, frame: np.ndarray) -> bytes:
        if self._suffix not in TIFF_SUFFIXES:
            if bits := self._info.used_bits:
                frame = stretched(frame, 2**bits - 1, self._written)
            return encode(frame[: self._channels], self._suffix, self._info)
        layout, file = "yx" if len(frame) == 1 else "yxc", io.BytesIO()
        pixels = rearranged(frame, "cyx", layout)
        write_tiff(file, [pixels], pixels.shape, layout, self.dtype, self._info)
        return file.getvalue()


class StillSink(GatheringSink):
    def __init__(self, work: Workspace, video: Video, dtype: np.dtype) -> None:
        suffix, count = work.target.suffix, video.frames.shape[0]
        if count > 1:
            raise InputError(
                f"{work.target.name} holds one picture and the source has {count} frames; "
                f"name a folder or a pattern such as frame%04d{suffix}, "
                f"or add {flag('frames', '0:1')}."
            )
        self._format, self._file = _Format(suffix, video, dtype), work.local / "picture"
        super().__init__(work, video, self._format.dtype)
        self.warn_of_loss(self._format.losses)

    def write(self, number: int, frame: np.ndarray) -> None:
        self._size = self._file.write_bytes(self._format.encode(frame))

    def damaged(self) -> list[slice]:
        is_whole = self._file.exists() and self._file.stat().st_size == self._size
        return [] if is_whole else [slice(0, 1)]

    def publish(self) -> None:
        self.work.publish(self._file)


class TiffSink(NpySink):
    """A TIFF stack, gathered in a .npy file because that can be resumed after a kill."""

    def __init__(self, work: Workspace, video: Video, dtype: np.dtype) -> None:
        count, channels = video.frames.shape[:2]
        # A store does not keep `axes`, so the layout in its TIFF metadata is the fallback.
        axes = video.info.axes or video.info.tiff.get("layout")
        video = replace(video, info=replace(video.info, axes=axes))
        layout = bare_layout(video)
        if layout != video.info.axes or not layout.endswith(("yx", "yxc")):
            layout = "t" * (count > 1) + "yx" + "c" * (channels > 1)
        layout = layout.removesuffix("c") if channels == 1 else layout
        self._info, dtype = video.info, _tiff_type(video, dtype)
        work.need_space(
            math.prod(video.frames.shape) * dtype.itemsize * (2 - bool(work.progress.get("done")))
        )
        super().__init__(work, replace(video, info=replace(video.info, axes=layout)), dtype)
        self.warn_of_loss(_lost_metadata("TIFF", video.info))

    def _pages(self) -> Iterator[np.ndarray]:
        page = self.stored_shape[self.layout.index("y") :]
        if is_one_page(self.layout, self.shape[1], self._info):
            page = self.stored_shape[-3:]
        with self.file.open("rb") as file:
            file.seek(self.offset)
            for _ in range(math.prod(self.shape) // math.prod(page)):
                yield np.fromfile(file, self.dtype, math.prod(page)).reshape(page)

    def publish(self) -> None:
        file = self.work.local / "stack"
        write_tiff(file, self._pages(), self.stored_shape, self.layout, self.dtype, self._info)
        self.work.publish(file)


@dataclass(frozen=True)
class Names:
    """The files of a sequence. Without a `pattern`, the folder itself is the target."""

    folder: Location
    names: list[str]
    pattern: str | None

    def includes(self, file: Location) -> bool:
        same = self.folder.holds(file.parent) and file.parent.holds(self.folder)
        return same and self._is_member(file.name)

    def _is_member(self, name: str) -> bool:
        if self.pattern:
            return is_numbered(name, self.pattern)
        return Path(name).suffix.lower() in _WRITTEN

    def check(self, work: Workspace) -> None:
        if self.folder.exists() and not self.folder.is_folder():
            raise InputError(f"{self.folder} is a file; name a folder, or add a suffix like .mp4.")
        present = self.folder.names()
        matching = {name for name in present if self._is_member(name)}
        if work.job and work.progress.get("job") == work.job and work.progress.get("moving"):
            return
        if (matching if self.pattern else present) and not work.overwrite:
            raise InputError(
                f"{work.target} exists; add {flag('overwrite', True)} to replace its pictures."
            )
        if others := matching - set(self.names):
            message = f"{len(others)} other pictures in {self.folder} are left as they are."
            warnings.warn(message, TVideoWarning, stacklevel=2)


def sequence_names(target: Location, video: Video) -> Names | None:
    """Return the files to write for a %d pattern or a folder, and otherwise None."""
    count, channels = video.frames.shape[:2]
    info, numbers = video.info, range(1, count + 1)
    if NUMBER.search(target.name) and target.suffix in _WRITTEN and (count > 1 or not info.axes):
        before, width, after = NUMBER.split(target.name, maxsplit=1)
        names = [f"{before}{number:{width or ''}d}{after}" for number in numbers]
        return Names(target.parent, names, target.name)
    if target.suffix in (*_WRITTEN, ".npy") or (target.suffix and not target.is_folder()):
        return None
    # The source's file names are kept, so that the new pictures can replace the old.
    if info.container == "pictures" and info.source:
        first = round(video.times[0] * info.rate)
        files = members(Location(info.source))[first : first + count]
        if len({file.name for file in files if file.suffix in _WRITTEN}) == count:
            return Names(target, [file.name for file in files], None)
    fits_png = channels in (1, 3, 4) and (info.depth or 8) <= 16
    fits_png = fits_png and not info.is_cmyk and video.frames.dtype.kind != "i"
    return Names(target, [f"{n:06d}{'.png' if fits_png else '.tif'}" for n in numbers], None)


class SequenceSink(GatheringSink):
    def __init__(self, work: Workspace, video: Video, dtype: np.dtype, names: Names) -> None:
        suffixes = {Path(name).suffix.lower() for name in names.names}
        self._formats = {suffix: _Format(suffix, video, dtype) for suffix in sorted(suffixes)}
        kinds = {form.dtype for form in self._formats.values()}
        if len(kinds) > 1:
            raise InputError("The pictures are of mixed kinds; name a pattern such as %04d.png.")
        super().__init__(work, video, kinds.pop())
        self._names, self._drafts = names, work.folder / "pictures"
        self.done = work.progress.get("done", 0)
        # Only the total size of an earlier run's pictures is known, but each size of this run's.
        self._earlier, self._earlier_bytes = self.done, work.progress.get("bytes", 0)
        self._sizes: dict[int, int] = {}
        if self._drafts.is_local:
            Path(self._drafts.text).mkdir(exist_ok=True)
        self.warn_of_loss(loss for form in self._formats.values() for loss in form.losses)

    def write(self, number: int, frame: np.ndarray) -> None:
        file = self._drafts / self._names.names[number]
        content = self._formats[file.suffix].encode(frame)
        file.write(content)
        self._sizes[number] = len(content)
        if self.stop is None:
            self.work.progress["bytes"] = self.work.progress.get("bytes", 0) + len(content)

    def damaged(self) -> list[slice]:
        listed = self._drafts.sizes()
        sizes = [listed.get(name, 0) for name in self._names.names]
        if sum(sizes[: self._earlier]) == self._earlier_bytes:
            self._sizes |= dict(enumerate(sizes[: self._earlier]))
        return [slice(n, n + 1) for n, size in enumerate(sizes) if size != self._sizes.get(n)]

    def publish(self) -> None:
        self.work.publish_files(self._drafts, self._names.folder)

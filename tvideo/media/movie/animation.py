"""GIF, APNG and WebP animations, whose frames are kept exact until the segments are joined."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from tvideo.media.pictures.samples import as_text
from tvideo.storage.location import Location


class Animation(NamedTuple):
    name: str
    longest_side: int
    depth: int


ANIMATIONS = {  # by ffmpeg's name for the muxer
    "gif": Animation("GIF", 65_535, 8),
    "apng": Animation("APNG", 2**31 - 1, 16),
    "webp": Animation("WebP", 16_383, 8),
}
# Each frame gets its own palette, since one for the whole video needs all frames in memory.
_PALETTES = "split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1"
_PNG_FORMATS = {"bgr0": "rgb24", "bgra": "rgba", "gbrp16le": "rgb48be", "gbrap16le": "rgba64be"}
_PNG_FORMATS |= {"gray": "gray", "gray16le": "gray16be"}
_HEAD_BYTES = 2**22  # a colour profile may come before the count of loops
_NO_BLENDING = 2
_NOTES = ("icc_profile", "exif", "xmp")


def exact_format(muxer: str, channels: int, depth: int) -> str:
    """Return the lossless pixel format in which segments are kept until they are joined."""
    is_deep, has_alpha = min(depth, ANIMATIONS[muxer].depth) > 8, channels in (2, 4)
    if muxer == "apng" and channels == 1:
        return "gray16le" if is_deep else "gray"
    if is_deep:
        return "gbrap16le" if has_alpha else "gbrp16le"
    return "bgra" if has_alpha else "bgr0"


def coding(muxer: str, pixel_format: str, loops: int | None, last: int) -> list[object]:
    """Return ffmpeg's output options. `last` is the last frame's duration in clock ticks."""
    loops = loops or 0
    plays = {0: 0, -1: 1}.get(loops, min(loops + 1, 2**16 - 1))
    if muxer == "gif":
        return ["-vf", _PALETTES, "-loop", loops, "-final_delay", last]
    if muxer == "apng":
        timing = ["-plays", plays, "-final_delay", f"{last}/1000"]
        return ["-pix_fmt", _PNG_FORMATS[pixel_format], *timing]
    # libwebp_anim would merge equal frames, and hold the whole file in memory.
    return ["-c:0", "libwebp", "-lossless", 1, "-pix_fmt", "bgra", "-loop", plays]


def finish_webp(file: Path, lengths: Sequence[int]) -> int:
    """Set each frame's length and turn off blending, which ffmpeg gets wrong; count the frames."""
    with file.open("r+b") as webp:
        place, count = 12, 0
        while webp.seek(place) and len(head := webp.read(8)) == 8:
            if head[:4] == b"ANMF":
                webp.seek(place + 20)  # past the frame's position and size
                length, count = min(lengths[count], 2**24 - 1), count + 1
                webp.write(length.to_bytes(3, "little") + bytes([_NO_BLENDING]))
            size = int.from_bytes(head[4:], "little")
            place += 8 + size + size % 2
    return count


def read_notes(location: Location) -> dict[str, Any]:
    """Return the fields of `VideoInfo` that an animation's header gives; none for another file."""
    with location.open() as file:
        head = file.read(12)
        if not re.match(rb"GIF8|\x89PNG|RIFF....WEBP", head, re.DOTALL):
            return {}
        notes: dict[str, Any] = {"loops": _loops(head + file.read(_HEAD_BYTES))}
        if not head.startswith(b"GIF8"):
            with suppress(OSError, Image.DecompressionBombError), Image.open(file) as image:
                notes |= {name: as_text(image.info.get(name)) for name in _NOTES}
    return notes


def _loops(head: bytes) -> int | None:
    """Return how often an animation repeats, counted as in a GIF."""
    if head.startswith(b"GIF8"):
        stated = re.search(rb"NETSCAPE2\.0\x03\x01(..)", head, re.DOTALL)
        return int.from_bytes(stated[1], "little") if stated else -1
    if stated := re.search(rb"\0\0\0\x08acTL....(....)|ANIM\x06\0\0\0....(..)", head, re.DOTALL):
        plays = int.from_bytes(stated[1]) if stated[1] else int.from_bytes(stated[2], "little")
        return {0: 0, 1: -1}.get(plays, min(plays, 2**16) - 1)
    return None

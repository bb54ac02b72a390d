"""Pixel formats, and the filters between them and planes of full-range RGB.

zscale does the matrix: it is exact at every depth, and takes half the time of swscale's
accurate mode. It cannot subsample odd sizes or fields, so swscale does that part for those.
"""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
from av.video.format import VideoFormat, names

from tvideo.frames.yuv import YuvFormat
from tvideo.media.movie.process import manual
from tvideo.media.video import VideoInfo

_SWSCALE = "scale=flags=bicubic+accurate_rnd+full_chroma_int+full_chroma_inp"
_ZSCALE = "zscale=filter=bicubic:param_a=0:param_b=0.6"  # the same cubic as swscale's
_UNTAGGED = "setparams=color_primaries=unknown:color_trc=unknown"
_MATRICES = {"bt709", "fcc", "bt470bg", "smpte170m", "smpte240m", "bt2020nc", "ycgco"}
_RED_AND_BLUE = {
    **dict.fromkeys(("bt470bg", "smpte170m"), (0.299, 0.114)),
    **{"bt709": (0.2126, 0.0722), "bt2020nc": (0.2627, 0.0593)},
}
_SITINGS = {
    **{"topleft": (-0.5, -0.5), "left": (0.0, -0.5), "bottomleft": (0.5, -0.5)},
    **{"top": (-0.5, 0.0), "center": (0.0, 0.0), "bottom": (0.5, 0.0)},
}
_CODE_POINTS = {  # of ITU-T H.273, as ffmpeg spells them
    "range": "- tv pc",
    "matrix": "gbr bt709 - - fcc bt470bg smpte170m smpte240m ycgco bt2020nc bt2020c smpte2085 "
    "chroma-derived-nc chroma-derived-c ictcp ipt-c2 ycgco-re ycgco-ro",
    "primaries": "- bt709 - - bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 "
    "smpte432 - - - - - - - - - ebu3213",
    "transfer": "- bt709 - - bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 "
    "bt1361e iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67",
}
TAG_NAMES = {
    tag: {code: name for code, name in enumerate(spelled.split()) if name != "-"}
    for tag, spelled in _CODE_POINTS.items()
}
GREY, RGB = (0,), (1, 2, 0)  # ffmpeg's planes are green, blue, red


@dataclass(frozen=True)
class PixelFormat:
    name: str
    components: int
    depth: int

    @property
    def family(self) -> str:
        if re.search("rgb|bgr|gbr|pal8|bayer|xyz", self.name):
            return "rgb"
        return "grey" if self.components <= 2 else "yuv"

    @property
    def has_alpha(self) -> bool:
        return self.components in (2, 4)

    @property
    def is_float(self) -> bool:
        return bool(re.search("f16|f32", self.name))

    @property
    def subsampling(self) -> str:
        match = re.search("4[124][0124]", self.name)
        return "444" if self.family != "yuv" else match[0] if match else "420"

    @property
    def is_planar(self) -> bool:
        return bool(re.fullmatch(r"(yuv[aj]?4\d\dp|gbra?p|gray)(\d+le)?", self.name))


@cache
def pixel_formats() -> dict[str, PixelFormat]:
    forms = {}
    for name in sorted(names):
        form = VideoFormat(name)
        if bits := [component.bits for component in form.components]:
            forms[name] = PixelFormat(name, len(bits), sum(bits) if form.is_bayer else max(bits))
    return forms


def planes_format(planes: int, dtype: np.dtype) -> str:
    depth = "f32le" if dtype.kind == "f" else "16le" if dtype.itemsize == 2 else ""
    return {1: "gray", 3: "gbrp", 4: "gbrap"}[planes] + depth


def usable_matrix(matrix: str | None) -> str:
    """Return the nearest matrix that zscale supports. Untagged video is BT.601, as in ffmpeg."""
    return "bt2020nc" if matrix == "bt2020c" else matrix if matrix in _MATRICES else "bt470bg"


def _siting(info: VideoInfo, otherwise: str) -> str:
    """Return where the chroma samples lie.

    Decoders report "left" for a stream that says nothing. Video with no colour tags mostly comes
    from ffmpeg, which centres the samples when it converts, and reads them so.
    """
    if info.chroma_location == "left" and info.matrix is None:
        return "center"
    return str(info.chroma_location) if info.chroma_location in _SITINGS else otherwise


def yuv_format(info: VideoInfo, size: tuple[int, int]) -> YuvFormat | None:
    """Return the frames' `YuvFormat`, or None unless they are progressive, even-sized 4:2:0."""
    name, weights = str(info.pixel_format), _RED_AND_BLUE.get(usable_matrix(info.matrix))
    is_420 = re.fullmatch(r"yuvj?420p(\d+le)?", name)
    if not is_420 or not weights or info.interlaced or size[0] % 2 or size[1] % 2:
        return None
    siting = _SITINGS[_siting(info, "center")]
    return YuvFormat(*weights, pixel_formats()[name].depth, info.range == "pc", siting)


def _known(info: VideoInfo, tag: str, otherwise: str) -> str:
    """Return a tag's value if it is a known word, so that no file's text enters a filter graph."""
    value = getattr(info, tag)
    return str(value) if value in TAG_NAMES[tag].values() else otherwise


def _full_chroma(form: PixelFormat) -> str:
    depth = next(bits for bits in (8, 9, 10, 12, 16) if bits >= form.depth)
    return f"yuv{'a' * form.has_alpha}444p" + (f"{depth}le" if depth > 8 else "")


def _zscale_subsamples(form: PixelFormat, info: VideoInfo, size: tuple[int, int]) -> bool:
    height, width = size
    if not form.is_planar or form.subsampling not in ("420", "422", "444"):
        return False
    rows_fit = form.subsampling != "420" or (height % 2 == 0 and not info.interlaced)
    return rows_fit and (form.subsampling == "444" or width % 2 == 0)


def _swscale(info: VideoInfo, levels: str) -> str:
    return f"{_SWSCALE}:interl={int(bool(info.interlaced))}:in_range={levels}:out_range={levels}"


def keeps_clear_colours() -> bool:
    """Return whether this ffmpeg can convert transparent pixels without making them black."""
    return "alpha_mode" in manual("-h", "filter=setparams")


def _alpha_apart(form: PixelFormat, zscale: str) -> str:
    """Wrap a zscale filter so that it does not multiply the colours by alpha and divide again."""
    if not form.has_alpha or not keeps_clear_colours():
        return zscale
    return f"setparams=alpha_mode=premultiplied,{zscale},setparams=alpha_mode=straight"


def _repacker(form: PixelFormat) -> str:
    """Return the filter that converts between `form` and planes.

    zscale is used for 9 to 15 bits, because swscale would shift such values instead of scaling
    them.
    """
    if not form.is_planar:
        is_deep_mosaic = form.name.startswith("bayer") and form.depth > 8
        return f"{_SWSCALE},format=rgb48le,{_SWSCALE}" if is_deep_mosaic else _SWSCALE
    return _alpha_apart(form, "zscale") if 8 < form.depth < 16 else "null"


def decoding_filters(info: VideoInfo, size: tuple[int, int], planes: str) -> list[str]:
    form = pixel_formats()[str(info.pixel_format)]
    if form.family != "yuv":
        return [_UNTAGGED, "setparams=range=pc", _repacker(form), f"format={planes}"]
    levels, filters = _known(info, "range", "tv"), [_UNTAGGED]
    if not _zscale_subsamples(form, info, size):
        filters += [_swscale(info, levels), f"format={_full_chroma(form)}"]
    siting = _siting(info, "center")
    given = f"matrixin={usable_matrix(info.matrix)}:rangein={levels}:chromalin={siting}"
    to_rgb = _alpha_apart(form, f"{_ZSCALE}:{given}:matrix=gbr:range=pc")
    return [*filters, to_rgb, f"format={planes}"]


def encoding_filters(info: VideoInfo, size: tuple[int, int]) -> list[str]:
    """Return the filters from planes to `info.pixel_format`, with the tags of `info`."""
    form = pixel_formats()[str(info.pixel_format)]
    scan = info.interlaced if info.interlaced in ("tff", "bff") else "prog"
    filters = ["setparams=range=pc", f"setfield={scan}"]
    if info.used_bits:
        stretch = f"'min(round(val*65535/{2**info.used_bits - 1}),65535)'"
        filters.append("lut=" + ":".join(f"c{plane}={stretch}" for plane in range(4)))
    siting = _siting(info, "left")
    if form.family != "yuv":
        filters.append(_repacker(form))
    else:
        levels = _known(info, "range", "tv")
        wanted = f"matrix={usable_matrix(info.matrix)}:range={levels}:chromal={siting}"
        filters.append(_alpha_apart(form, f"{_ZSCALE}:matrixin=gbr:rangein=pc:{wanted}"))
        if not _zscale_subsamples(form, info, size):
            subsample = f"{_swscale(info, levels)}:out_chroma_loc={siting}"
            filters += [f"format={_full_chroma(form)}", subsample]
    filters.append(f"format={form.name}")
    # This keeps the source's tag, even where it was read as centred.
    if info.chroma_location == "left":
        filters.append("setparams=chroma_location=left")
    return [*filters, *_tagging(info)]


def yuv_filters(info: VideoInfo) -> list[str]:
    """Return the filters for frames that are in `info.pixel_format` and lack only tags."""
    siting = info.chroma_location if info.chroma_location in _SITINGS else "center"
    return ["setfield=prog", f"setparams=chroma_location={siting}", *_tagging(info)]


def _tagging(info: VideoInfo) -> list[str]:
    words = {
        "colorspace": _known(info, "matrix", "unknown"),
        # The range is never left unknown, or ffmpeg would add a scaler, which drops the siting.
        "range": _known(info, "range", "tv"),
        "color_primaries": _known(info, "primaries", "unknown"),
        "color_trc": _known(info, "transfer", "unknown"),
    }
    aspect = f"setsar={info.aspect.numerator}/{info.aspect.denominator}:max=65535"
    tagging = "setparams=" + ":".join(f"{key}={word}" for key, word in words.items())
    return [tagging, aspect]

"""Choosing an encoder, a pixel format and colour tags for a video target."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvideo.errors import InputError
from tvideo.frames.yuv import CHROMA, SAMPLES, YuvFormat, luma_of
from tvideo.media.movie import colour
from tvideo.media.movie.animation import ANIMATIONS, exact_format
from tvideo.media.movie.colour import PixelFormat, pixel_formats
from tvideo.media.movie.process import manual, threads
from tvideo.media.video import Video, VideoInfo
from tvideo.options import Options
from tvideo.runtime.memory import PROCESS_BYTES, default_limit
from tvideo.spelling import flag

CONTAINERS = {
    **dict.fromkeys((".mp4", ".m4v"), "mp4"),
    **dict.fromkeys((".ts", ".mts", ".m2ts"), "mpegts"),
    **{".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi"},
    **{".gif": "gif", ".apng": "apng"},
}
PIPE_MUXER, _PIPE_ENCODER = "yuv4mpegpipe", "wrapped_avframe"
_ALIASES = {
    **dict.fromkeys(("h264", "x264", "avc"), "libx264"),
    **dict.fromkeys(("hevc", "h265", "x265"), "libx265"),
    **{"vp8": "libvpx", "vp9": "libvpx-vp9", "av1": "libsvtav1", "prores": "prores_ks"},
}
_X26X = ("libx264", "libx264rgb", "libx265")
_PRESETS = "ultrafast superfast veryfast faster fast medium slow slower veryslow placebo"
_CRF = {"libx264": 16, "libx264rgb": 16, "libx265": 17, "libvpx-vp9": 16, "libvpx": 8}
_CRF |= {"libsvtav1": 18, "libaom-av1": 16}
_QSCALE = ("mpeg4", "mpeg2video", "mpeg1video", "mjpeg", "libxvid")
_LOSSLESS = ("ffv1", "png", "qtrle", "huffyuv", "ffvhuff", "utvideo", "magicyuv", "rawvideo")
_FIELD_CODERS = ("libx264", "mpeg2video", "mpeg4", "prores_ks", "prores_aw", "dnxhd")
_DELIVERY_CODECS = ("h264", "hevc", "vp9", "av1")
# The frames that an encoder holds under each preset, in units of an RGB frame's size.
_HELD_FRAMES = {"ultrafast": 12, "superfast": 30, "veryfast": 42, "faster": 58, "fast": 68}
# The same with a shortened look-ahead. It was measured as 28 to 31 with two threads, whose frames
# are counted separately.
_HELD_WITH_SHORT_LOOKAHEAD = 26
# Above these areas x264 looks less far ahead, and then also gives up reordering frames. Its
# defaults would take 2 GB at 4K and 8 GB at 8K.
_BIG_FRAME, _LARGE_FRAME = 2560 * 1600, 4096 * 2304
_TRIAL_SIDE = 256
_X265_BLOCK = 64  # x265 corrupts its memory on frames narrower than its blocks
# The pixel formats that `ffmpeg -h` lists for the usual encoders, which saves starting it.
_YUV = "yuv420p yuv422p yuv444p yuv420p10le yuv422p10le yuv444p10le gray gray10le"
_X265_MORE = "gbrp gbrp10le yuv420p12le yuv422p12le yuv444p12le gbrp12le gray12le"
_KNOWN_FORMATS = {"libx264": _YUV, "libx265": f"{_YUV} {_X265_MORE}"}
_KNOWN_FORMATS[_PIPE_ENCODER] = f"{_YUV} yuv420p16le yuv422p16le yuv444p16le gray16le"


class Feed(NamedTuple):
    pixel_format: str
    filters: tuple[str, ...]


@dataclass(frozen=True)
class Encoding:
    """How frames become packets.

    Attributes
    ----------
    planes
        The channel to send for each plane that ffmpeg expects.
    pixels, yuv_feed
        ffmpeg's name for frames as they are sent, and the filters that they need.
    yuv
        The format of `yuv_feed`; None if the encoder is not given 4:2:0.
    before, after
        ffmpeg's other options for its input and its output.
    memory
        Bytes for one encoder; `overlap` lets a second start while the first finishes.
    size, trial_size
        The height and width of the frames, and of one that can be tried within the budget.
    """

    muxer: str
    encoder: str
    dtype: np.dtype
    planes: tuple[int, ...]
    pixels: Feed
    yuv_feed: Feed
    yuv: YuvFormat | None
    before: tuple[str, ...]
    after: tuple[str, ...]
    losses: tuple[str, ...]
    memory: int
    overlap: bool
    size: tuple[int, int]
    trial_size: tuple[int, int]

    @property
    def input_options(self) -> tuple[str, ...]:
        return "-f", "rawvideo", "-video_size", f"{self.size[1]}x{self.size[0]}", *self.before

    def fed(self, frame: np.ndarray) -> tuple[Feed, list[np.ndarray]]:
        """Return how a frame of (channel, y, x) or of packed YUV is sent, and its planes."""
        if len(frame) == SAMPLES:
            return self.yuv_feed, [luma_of(frame), np.ascontiguousarray(frame[CHROMA])]
        return self.pixels, [np.ascontiguousarray(frame[n]) for n in self.planes]


def muxer_for(suffix: str, video: Video, is_numbered: bool) -> str | None:
    """Return ffmpeg's name for a target's container, or None if it is not a video file."""
    if video.frames.shape[0] > 1 and not is_numbered:
        if suffix == ".webp":
            return "webp"
        if suffix == ".png" and video.info.container == "apng":  # which is often named so
            return "apng"
    return CONTAINERS.get(suffix)


def choose_encoding(video: Video, muxer: str, options: Options) -> Encoding:
    info = video.info
    _, channels, height, width = video.frames.shape
    if channels not in (1, 3, 4) and not (channels == 2 and info.has_alpha):
        raise InputError(
            f"A video file cannot hold {channels} channels; write a .zarr, .npy or .tif instead."
        )
    alpha, depth = channels in (2, 4), min(info.depth or 8, 16)
    encoder = _encoder(muxer, options.codec, video, alpha, depth)
    if animation := ANIMATIONS.get(muxer):
        if max(height, width) > animation.longest_side:
            raise InputError(
                f"{animation.name} frames have at most {animation.longest_side} pixels on a side; "
                "write an .apng or .mkv instead."
            )
        form = pixel_formats()[exact_format(muxer, channels, depth)]
    else:
        form = _pixel_format(encoder, muxer, video, alpha, depth)
    planes: tuple[int, ...] = (0, 0, 0) if channels <= 2 else colour.RGB
    if form.family == "grey":
        planes = colour.GREY
    elif alpha and form.has_alpha:
        planes = (*planes, channels - 1)
    dtype = np.dtype(np.uint16 if info.used_bits or min(depth, form.depth) > 8 else np.uint8)
    written, size = _tagged(info, form, encoder), (height, width)
    before = ["-framerate", str(info.rate)]
    bits = info.used_bits or depth
    # A GIF has no colours under its transparent pixels, so none can be lost.
    is_cutout = alpha and info.codec != "gif"
    lost = {
        "alpha": alpha and not form.has_alpha,
        "partial transparency": is_cutout and muxer == "gif",
        "colours under clear pixels": is_cutout and _clears_colours(muxer, form),
        f"{bits} bits (it has {form.depth})": form.depth < bits,
        "floating-point values": (info.depth or 0) > 16,
        "field order": info.interlaced and (animation or not written.interlaced),
        "full colour (it has 256 a frame)": muxer == "gif" and info.codec != "gif",
        "HDR transfer": muxer in ("gif", "webp") and info.transfer in ("smpte2084", "arib-std-b67"),
    }
    for name in ("mastering_display", "content_light"):
        if value := getattr(info, name):
            known = f"-{name}" in manual("-h", "long")
            before += [f"-{name}", value] if known else []
            lost[name.replace("_", " ")] = not known
    memory = _memory(encoder, options.preset, height * width, form)
    fits = PROCESS_BYTES + memory <= (options.memory or default_limit())
    return Encoding(
        muxer,
        encoder,
        dtype,
        planes,
        Feed(colour.planes_format(len(planes), dtype), (*colour.encoding_filters(written, size),)),
        Feed(form.name, (*colour.yuv_filters(written),)),
        colour.yuv_format(written, size),
        tuple(before),
        (
            "-c:0",
            encoder,
            *_quality(encoder, options),
            *_tuning(encoder, options.preset, written, video),
        ),
        (*(name for name, is_lost in lost.items() if is_lost), *info.notes, *info.left_behind),
        memory,
        overlap=2 * memory < (options.memory or 4e9) / 3,
        size=size,
        trial_size=size if fits else (_trial_side(height), _trial_side(width)),
    )


def _trial_side(side: int) -> int:
    """Return a short side that chroma subsampling and fields divide as they do `side`."""
    return min(side, _TRIAL_SIDE + side % 4)


def most_memory(area: int, is_deep: bool, options: Options) -> int:
    """Return the most bytes that a video target's encoder takes with these options."""
    codec = (options.codec or ("libx265" if is_deep else "libx264")).lower()
    form = pixel_formats()["yuv444p10le" if is_deep else "yuv444p"]
    return _memory(_ALIASES.get(codec, codec), options.preset, area, form)


def _clears_colours(muxer: str, form: PixelFormat) -> bool:
    """Return whether transparent pixels lose their colour on the way to this container."""
    is_converted = form.has_alpha and form.family == "yuv"
    return muxer in ("gif", "webp") or (is_converted and not colour.keeps_clear_colours())


def _video_encoders() -> list[str]:
    return re.findall(r"^ V\S{5} (\w\S*)", manual("-encoders"), re.M)


def _manual(encoder: str) -> str:
    if encoder in _KNOWN_FORMATS:
        return f"pixel formats: {_KNOWN_FORMATS[encoder]}\n  -crf \n  -preset "
    return manual("-h", f"encoder={encoder}")


def _encoder(muxer: str, codec: str | None, video: Video, alpha: bool, depth: int) -> str:
    info = video.info
    if muxer == PIPE_MUXER:
        return _PIPE_ENCODER
    if muxer in ANIMATIONS:
        if codec not in (None, muxer):
            raise InputError(
                f"{ANIMATIONS[muxer].name} cannot hold {flag('codec', codec)}; leave it out."
            )
        return "ffv1"
    if codec is not None:
        encoder = _ALIASES.get(codec.lower(), codec.lower())
        if encoder not in _KNOWN_FORMATS and encoder not in _video_encoders():
            raise InputError(
                f"ffmpeg has no video encoder {codec!r}; "
                f"use {flag('codec', 'libx264')}, libx265, libvpx-vp9, libsvtav1, prores or ffv1."
            )
        return encoder
    if muxer == "webm":
        return "libvpx-vp9"
    if muxer == "mov" and (alpha or info.codec == "prores"):
        return "prores_ks"
    if muxer == "matroska" and (alpha or depth > 12):
        return "ffv1"
    # Few players take 10-bit H.264, but x265 codes neither fields nor tiny frames.
    height, width = video.frames.shape[2:]
    suits_x265 = not info.interlaced and muxer != "avi" and height >= 32 and width >= _X265_BLOCK
    return "libx265" if depth > 8 and suits_x265 else "libx264"


def _pixel_format(encoder: str, muxer: str, video: Video, alpha: bool, depth: int) -> PixelFormat:
    info, (_, channels, height, width) = video.info, video.frames.shape
    source = pixel_formats().get(info.pixel_format or "")
    was_yuv = source is not None and source.family == "yuv"
    family, subsampling = "yuv", source.subsampling if source and was_yuv else "444"
    # RGB is exact, so YUV is used only where the source has colour tags to keep.
    if encoder in _LOSSLESS:
        family = "yuv" if was_yuv and info.matrix else "rgb"
        family, subsampling = "grey" if channels == 1 else family, "444"
    elif encoder in _CRF and not (was_yuv and info.codec in _DELIVERY_CODECS):
        subsampling, depth = "420", min(depth, 10)  # what players can show
    if encoder in _X26X and subsampling == "420" and height % (4 if info.interlaced else 2):
        subsampling = "422" if info.interlaced else "444"
    if encoder in _X26X and width % 2:
        subsampling = "444"
    # x265, and libvpx outside WebM and Matroska, accept alpha but drop it or store it where
    # decoders do not look.
    alpha = alpha and encoder != "libx265"
    alpha = alpha and (not encoder.startswith("libvpx") or muxer in ("webm", "matroska"))
    if alpha and encoder.startswith("libvpx"):
        subsampling, depth = "420", 8

    def shortfall(form: PixelFormat) -> tuple[int, ...]:
        return (
            form.family == "grey" and (channels > 1 or form.has_alpha),
            form.has_alpha != alpha,
            max(depth - form.depth, 0),
            form.family != family,
            form.subsampling != subsampling,
            form.subsampling < subsampling,
            form.depth,
            not form.is_planar or form.name.startswith("yuvj") != (encoder == "mjpeg"),
        )

    listed = re.search(r"pixel formats: (.*)", _manual(encoder))
    names = listed[1].split() if listed else ["gray", "rgb24", "rgba", "rgb48le", "yuv444p"]
    forms = [pixel_formats()[n] for n in names if n in pixel_formats() and n != "pal8"]
    if not (forms := [form for form in forms if not form.is_float]):
        raise InputError(f"{flag('codec', encoder)} takes no ordinary frames; choose another.")
    if encoder == "ffv1":  # older decoders know 8-bit RGB only in its packed form
        forms = [form for form in forms if form.name not in ("gbrp", "gbrap")]
    return min(forms, key=shortfall)


def _tagged(info: VideoInfo, form: PixelFormat, encoder: str) -> VideoInfo:
    """Return the source's info with its tags changed to be true of frames in `form`."""
    source = pixel_formats().get(info.pixel_format or "")
    holds_fields = encoder in (*_FIELD_CODERS, "ffv1", _PIPE_ENCODER)
    info = replace(
        info, pixel_format=form.name, interlaced=info.interlaced if holds_fields else None
    )
    if form.family != "yuv":
        return replace(info, matrix="gbr" if form.family == "rgb" else None, range="pc")
    if encoder == "mjpeg":
        return replace(info, matrix="bt470bg", range="pc", chroma_location="center")
    if source is None or source.family != "yuv" or info.axes or info.container == "pictures":
        matrix = "bt2020nc" if info.primaries == "bt2020" else "bt709"
        return replace(info, matrix=matrix, range="tv", chroma_location=None)
    if encoder.startswith("prores"):
        info = replace(info, range="tv")
    return replace(info, matrix=info.matrix and colour.usable_matrix(info.matrix))


def _quality(encoder: str, options: Options) -> list[str]:
    crf, preset = options.crf, options.preset
    offered = _manual(encoder)
    for name, value in (("crf", crf), ("preset", preset)):
        is_deadline = name == "preset" and encoder.startswith("libvpx")
        if value is not None and f"  -{name} " not in offered and not is_deadline:
            raise InputError(f"This target's codec has no {flag(name)}; leave it out.")
    if encoder in _X26X and (crf or 0) > 51:
        raise InputError(
            f"{flag('crf', format(crf, 'g'))} is too high for {encoder}; give 0 to 51."
        )
    presets = _PRESETS.split()
    if encoder in _X26X or encoder.startswith("libvpx"):
        preset = preset or "fast"
        if preset not in presets:
            raise InputError(
                f"{encoder} has no {flag('preset', preset)}; use one of {', '.join(presets)}."
            )
    crf = _CRF.get(encoder) if crf is None else crf
    arguments = [] if crf is None else ["-crf", f"{crf:g}"]
    if encoder.startswith("libvpx"):  # it has speeds in place of presets
        speed = max(7 - presets.index(str(preset)), 0)
        ceiling = "0" if encoder == "libvpx-vp9" else "100M"
        return [*arguments, "-b:v", ceiling, "-cpu-used", str(min(speed, 5))]
    if encoder in _QSCALE:
        arguments += ["-q:v", "2"]
    return arguments + (["-preset", preset] if preset else [])


def _held_frames(preset: str | None) -> int:
    return _HELD_FRAMES.get(preset or "fast", 100)


def _has_short_lookahead(preset: str | None, area: int) -> bool:
    """Return whether x264's look-ahead is cut short to save memory."""
    return area > _BIG_FRAME and _held_frames(preset) > _HELD_FRAMES["superfast"]


def _tuning(encoder: str, preset: str | None, info: VideoInfo, video: Video) -> list[str]:
    area = video.frames.shape[2] * video.frames.shape[3]
    is_large = area > _LARGE_FRAME
    lean = ":rc-lookahead=8:sync-lookahead=0" if _has_short_lookahead(preset, area) else ""
    if is_large:
        lean = ":rc-lookahead=4:sync-lookahead=0:bframes=0:ref=1:sliced-threads=1"
    # Every segment gets the same headers, and they state the rate where there is one.
    x264 = ["-x264-params", f"stitchable=1:force-cfr={int(not video.has_variable_rate)}{lean}"]
    narrow = ":ctu=16" if video.frames.shape[3] < _X265_BLOCK else ""
    x265 = ["-x265-params", f"log-level=error:open-gop=0:info=0:pools={threads()}{narrow}"]
    prores = "4444" if "444" in str(info.pixel_format) else "hq"
    arguments = {
        "libx264": x264,
        "libx264rgb": x264,
        "libx265": x265,
        "libvpx-vp9": ["-row-mt", "1"],
        "libvpx": ["-auto-alt-ref", "0"],
        "libaom-av1": ["-cpu-used", "6"],
        "prores_ks": ["-profile:v", prores],
        "ffv1": ["-level", "3", "-g", "1"] if area >= 64 * 64 else ["-g", "1"],
    }.get(encoder, [])
    if info.interlaced and encoder in _FIELD_CODERS:
        arguments += ["-flags", "+ildct+ilme"]
    return [*arguments, "-threads", str(threads() + (encoder == "libx264" and not is_large))]


def _memory(encoder: str, preset: str | None, area: int, form: PixelFormat) -> int:
    held = (
        _HELD_WITH_SHORT_LOOKAHEAD if _has_short_lookahead(preset, area) else _held_frames(preset)
    )
    held += 3 * threads()
    if encoder not in _CRF:
        held = 12
    elif area > _LARGE_FRAME and encoder.startswith("libx264"):
        held = 14
    elif not encoder.startswith("libx264"):
        held = 110
    samples = {"420": 1, "422": 1.3}.get(form.subsampling, 2) if encoder in _CRF else 1
    return int(50e6 + held * 3 * area * samples * (2 if form.depth > 8 else 1))

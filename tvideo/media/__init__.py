"""Video files, pictures, arrays and zarr stores, to and from lazy frames."""

from tvideo.media.arrays import to_xarray
from tvideo.media.axes import like_source
from tvideo.media.sink import TargetSink
from tvideo.media.source import open_source
from tvideo.media.stored import decoder_bytes, source_check, unsplittable
from tvideo.media.target import open_target
from tvideo.media.video import Video, VideoInfo, describe

__all__ = [
    "TargetSink",
    "Video",
    "VideoInfo",
    "decoder_bytes",
    "describe",
    "like_source",
    "open_source",
    "open_target",
    "source_check",
    "to_xarray",
    "unsplittable",
]

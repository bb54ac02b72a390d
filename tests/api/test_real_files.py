"""Files from phones, cameras and editors go through `restore`, and others' readers check them."""

from fractions import Fraction

import av
import numpy as np
import pytest
import tifffile

import tvideo
from tests.handheld import filmed
from tests.media.clips import ffmpeg
from tests.scenes import encode, frame_gains

pytestmark = pytest.mark.filterwarnings("ignore::tvideo.TVideoWarning")

MOVIES = [
    "alpha_vp9.webm",
    "anamorphic.mp4",
    "bt601_full_range.mp4",
    "bt601_limited_range.mp4",
    "cover_art.mp4",
    "hdr_hlg_10bit.mov",
    "interlaced_anamorphic.mov",
    "multi_stream.mp4",
    "newtonscradle.gif",
    "odd_size_vp9.mp4",
    "phone_rot90.mov",
    "prores422_10bit.mov",
    "vfr_rot180.mp4",
]
BLUR = "gaussian:0.6"
# One file for each way through the default method, which is slow: YUV and RGB, deep or not.
BY_DEFAULT = "bt601_full_range.mp4", "hdr_hlg_10bit.mov", "alpha_vp9.webm", "prores422_10bit.mov"


def facts(path):
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        decoder = stream.codec_context
        if stream.metadata.get("alpha_mode") or stream.metadata.get("ALPHA_MODE"):
            decoder = av.CodecContext.create("libvpx-vp9", "r")  # the built-in one drops alpha
        times, means = [], []
        for packet in container.demux(stream):
            for frame in decoder.decode(packet):
                times.append(float(frame.pts * stream.time_base))
                means.append(frame.to_ndarray(format="gbrapf32le").mean(axis=(0, 1), dtype=float))
        upright = slice(None, None, -1 if frame.rotation % 180 else 1)
        kinds = [each.type for each in container.streams]
        exact = {
            "size": (frame.width, frame.height)[upright],
            "aspect": stream.sample_aspect_ratio or Fraction(1),
            "depth": max(component.bits for component in frame.format.components),
            "colour": (frame.colorspace, decoder.color_primaries, decoder.color_trc),
            "full range": frame.color_range == 2,
            "interlaced": frame.interlaced_frame,
            "streams": (kinds.count("audio"), kinds.count("subtitle")),
            "chapters": len(container.chapters()),
            "title": container.metadata.get("title"),
        }
    return exact, np.array(times), 255 * np.mean(means, axis=0)


def sounds(path):
    """When each audio stream starts, and its samples."""
    with av.open(str(path)) as container:
        count = len(container.streams.audio)
    for number in range(count):
        with av.open(str(path)) as container:
            frames = list(container.decode(audio=number))
        yield frames[0].time, np.concatenate([frame.to_ndarray() for frame in frames], axis=1)


@pytest.mark.parametrize("through_a_store", [False, True])
@pytest.mark.parametrize("name", MOVIES)
def test_a_video_keeps_all_but_its_blur(shared_data, tmp_path, name, through_a_store):
    source, target = shared_data / "formats" / name, tmp_path / name
    if through_a_store:
        tvideo.convert(source, tmp_path / "in.zarr", quiet=True)
        stores = tmp_path / "in.zarr", tmp_path / "out.zarr"
        tvideo.restore_file(*stores, BLUR, method="adaptive", quiet=True)
        tvideo.convert(tmp_path / "out.zarr", target, quiet=True)
    else:
        method = None if name in BY_DEFAULT else "adaptive"
        effort = "normal" if name in BY_DEFAULT[2:] else "fast"  # the first two are large
        tvideo.restore_file(source, target, BLUR, method=method, effort=effort, quiet=True)
    (exact, times, colour), (our_exact, our_times, our_colour) = facts(source), facts(target)
    assert our_exact == exact
    np.testing.assert_allclose(our_times - our_times[0], times - times[0], atol=1e-3)
    np.testing.assert_allclose(our_colour, colour, atol=1)
    for (start, samples), (our_start, ours) in zip(sounds(source), sounds(target), strict=True):
        assert our_start - our_times[0] == pytest.approx(start - times[0], abs=2e-3)
        np.testing.assert_array_equal(ours[:, : samples.shape[1]], samples)


SMEARED = {
    "deep.mov": "-c:v prores_ks -pix_fmt yuv422p10le",
    "rotated.mp4": "-crf 8",
    "variable.mkv": "-vf select=mod(n\\,4)-2 -fps_mode vfr -crf 8",
    "interlaced.mp4": "-vf tinterlace=interleave_top,setfield=tff -flags +ildct -crf 8",
    "alpha.mkv": "-vf format=rgba,colorchannelmixer=aa=0.6 -c:v ffv1 -pix_fmt bgra",
}


@pytest.mark.parametrize("name", SMEARED)
def test_motion_blur_is_found_and_undone_in(tmp_path, name):
    source, original, target = (tmp_path / f"{kind}-{name}" for kind in ("in", "sharp", "out"))
    for video, file in zip(filmed(10, 0.8), (source, original), strict=True):
        encode(video[:, :64, :96], file, SMEARED[name])
        if name == "rotated.mp4":
            ffmpeg(f"-display_rotation 90 -i {file.name} -c copy", tmp_path / name).replace(file)
    report = tvideo.restore_file(source, target, quiet=True)
    assert [shot.stages for shot in report.shots] == [("motion",)]
    (exact, times, colour), (our_exact, our_times, our_colour) = facts(source), facts(target)
    assert our_exact == exact
    np.testing.assert_allclose(our_times, times, atol=1e-3)
    np.testing.assert_allclose(our_colour, colour, atol=1)
    videos = (tvideo.open_video(file).values for file in (target, source, original))
    assert frame_gains(*(each / np.iinfo(each.dtype).max for each in videos)).mean() > 1


def test_a_16_bit_picture_stays_so(shared_data, tmp_path):
    source, target = shared_data / "formats" / "rgb16.png", tmp_path / "out.png"
    tvideo.restore_file(source, target, BLUR, quiet=True)
    (exact, _, colour), (our_exact, _, our_colour) = facts(source), facts(target)
    assert our_exact == exact | {"depth": 16}
    np.testing.assert_allclose(our_colour, colour, atol=1)


def test_a_tiff_stack_keeps_its_type_and_level(shared_data, tmp_path):
    source, target = shared_data / "formats" / "stack_16bit.tif", tmp_path / "out.tif"
    tvideo.restore_file(source, target, BLUR, quiet=True)
    before, after = tifffile.imread(source), tifffile.imread(target)
    assert (after.shape, after.dtype) == (before.shape, before.dtype)
    assert after.mean() == pytest.approx(before.mean(), abs=1)
    assert not np.array_equal(after, before)

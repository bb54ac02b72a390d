import av
import numpy as np
import pytest

from tests.media.clips import CLICK, click_after_first_frame, clip, frames_of, kinds_of, times_of
from tests.media.driver import convert, pixels
from tvideo.errors import InputError, TVideoWarning
from tvideo.media import open_source

HDR = "setparams=colorspace=bt2020nc:color_primaries=bt2020:color_trc=smpte2084"
DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"


def through_store(source, target, **options):
    """The source is gone by the time that the target is written."""
    convert(source, store := target.with_suffix(".zarr"), frames=options.pop("frames", None))
    hidden = source.rename(source.with_name("hidden"))
    convert(store, target, **options)
    hidden.rename(source)
    return target


def properties(path):
    with av.open(str(path)) as file:
        stream = file.streams.video[0]
        frame, codec = next(file.decode(stream)), stream.codec_context
        return (
            (frame.width, frame.height, stream.sample_aspect_ratio or 1, frame.interlaced_frame),
            (frame.format.components[0].bits, frame.colorspace, frame.color_range == 2),
            (codec.color_primaries, codec.color_trc, stream.average_rate, stream.guessed_rate),
        )


@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("plain.mp4", "-pix_fmt yuv420p", "64x48"),
        ("odd.mp4", "-c:v libvpx-vp9 -pix_fmt yuv420p", "65x47"),
        ("full.mkv", "-vf scale=out_range=pc:out_color_matrix=bt709,format=yuv420p", "64x48"),
        ("wide.webm", "-vf setsar=32/27 -pix_fmt yuv420p", "64x48"),
        ("hdr.mp4", f"-vf format=yuv420p10le,{HDR} -c:v libx265", "64x64"),
        ("fields.mov", "-vf setfield=tff -flags +ildct -pix_fmt yuv420p", "64x48"),
        ("prores.mov", "-c:v prores -pix_fmt yuv422p10le", "64x48"),
        ("a.ts", "-pix_fmt yuv420p", "64x48"),
        ("a.avi", "-pix_fmt yuv420p", "64x48"),
    ],
)
def test_only_the_pixels_change(tmp_path, name, options, size):
    source = clip(tmp_path / name, options, size=size, rate="30000/1001")
    target = through_store(source, tmp_path / f"out{source.suffix.upper()}")
    assert properties(target) == properties(source)
    before, after = times_of(source), times_of(target)
    np.testing.assert_allclose(after - after[0], before - before[0], atol=1e-6)
    old, new = (pixels(open_source(path)) for path in (source, target))
    assert np.abs(old.mean((0, 2, 3)) - new.mean((0, 2, 3))).max() < np.iinfo(old.dtype).max / 200


@pytest.mark.parametrize("form", ["bgr0", "bgra", "gbrp10le", "gbrp16le", "gray", "gray16le"])
def test_lossless_video_is_bit_exact(tmp_path, form):
    source = clip(tmp_path / "a.mkv", f"-vf scale=80:66,format={form} -c:v ffv1", frames=3)
    target = through_store(source, tmp_path / "b.mkv", codec="ffv1")
    for old, new in zip(frames_of(source), frames_of(target), strict=True):
        assert new.format.name == form
        wanted = {"format": "rgb24"} if form == "bgr0" else {}
        np.testing.assert_array_equal(new.to_ndarray(**wanted), old.to_ndarray(**wanted))


@pytest.mark.filterwarnings("ignore:.*full colour")
@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".webm", ".gif"])
@pytest.mark.parametrize(
    "clock", ["N*40", "N*50+10*floor(N/3)", "N*20+floor(N*N/40)*10+500*gt(N,54)"]
)
def test_timestamps_are_exact_across_segments(tmp_path, suffix, clock):
    timing = f"-vf \"settb=1/1000,setpts='{clock}'\" -fps_mode passthrough -enc_time_base 1/1000"
    source = clip(tmp_path / "a.mp4", f"{timing} -bf 0 -pix_fmt yuv420p", frames=110)
    convert(source, target := tmp_path / f"b{suffix}")
    np.testing.assert_allclose(times_of(target), times_of(source), atol=1e-6)
    assert open_source(target).end == pytest.approx(open_source(source).end, abs=2e-3)


@pytest.mark.filterwarnings("ignore:.*it becomes")
@pytest.mark.parametrize("frames", [None, "13:40"])
@pytest.mark.parametrize(
    "kinds", ["mp4 mp4", "mp4 mkv", "mkv mp4", "ts mp4", "webm webm", "mov webm"]
)
def test_audio_stays_in_sync(tmp_path, kinds, frames):
    old, new = kinds.split()
    source = clip(tmp_path / f"a.{old}", frames=50, inputs=CLICK)
    target = through_store(source, tmp_path / f"b.{new}", frames=frames)
    expected = click_after_first_frame(source) - (0.52 if frames else 0)
    assert click_after_first_frame(target) == pytest.approx(expected, abs=3e-3)
    assert times_of(target)[0] < 0.03
    with av.open(str(target)) as file:
        assert file.duration / 1e6 == pytest.approx(1.08 if frames else 2, abs=0.06)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_subtitles_chapters_and_tags_follow_the_frames(tmp_path, suffix):
    cues = [("0,100", "0,300", "gone"), ("0,400", "0,900", "showing"), ("1,200", "1,500", "later")]
    text = "".join(f"1\n00:00:0{a} --> 00:00:0{b}\n{words}\n\n" for a, b, words in cues)
    (tmp_path / "s.srt").write_text(text)
    chapter = "[CHAPTER]\nTIMEBASE=1/10\nSTART={}\nEND={}\ntitle={}\n".format
    (tmp_path / "m.txt").write_text(
        f";FFMETADATA1\ntitle=Été\n{chapter(0, 10, 'a')}{chapter(10, 20, 'b')}"
    )
    options = "-map 0 -map 1 -map_metadata 2 -pix_fmt yuv420p"
    source = clip(tmp_path / "a.mkv", options, frames=50, inputs="-i s.srt -i m.txt")
    target = through_store(source, tmp_path / f"b{suffix}", frames="15:45")
    with av.open(str(target)) as file:
        assert file.metadata["title"] == "Été"
        assert [float(c["start"] * c["time_base"]) for c in file.chapters()] == [0, 0.4]
        shown = [p for p in file.demux(subtitles=0) if p.size > 2]
        spans = [float(t * p.time_base) for p in shown for t in (p.pts, p.duration)]
    assert spans == pytest.approx([0, 0.3, 0.6, 0.3], abs=2e-3)


@pytest.mark.filterwarnings("ignore:.*full colour")
@pytest.mark.parametrize("suffix", [".webm", ".mov", ".mkv", ".gif"])
def test_alpha_is_kept(tmp_path, suffix):
    array = np.full((3, 32, 32, 4), 255, np.uint8)
    array[:, :16, :, 3] = 0
    convert(array, tmp_path / f"a{suffix}")
    video = open_source(tmp_path / f"a{suffix}")
    assert video.info.has_alpha
    alpha = pixels(video)[:, 3] / np.iinfo(video.frames.dtype).max
    np.testing.assert_allclose(alpha, array[..., 3] / 255, atol=0.02)


@pytest.mark.filterwarnings("error")
def test_a_cameras_timecode_and_late_first_frame_are_kept(tmp_path):
    options = "-vf setpts=PTS+0.4/TB -fps_mode passthrough -timecode 01:02:03:04"
    source = clip(tmp_path / "a.mov", options, inputs=CLICK)
    target = through_store(source, tmp_path / "b.mov")
    np.testing.assert_allclose(times_of(target), times_of(source))
    with av.open(str(target)) as file:
        assert file.streams.video[0].metadata["timecode"] == "01:02:03:04"


def test_hdr_metadata_is_kept(tmp_path):
    x265 = f"-c:v libx265 -x265-params master-display={DISPLAY}:max-cll=1000,400"
    source = clip(tmp_path / "a.mp4", f"-vf format=yuv420p10le,{HDR} {x265}", size="64x64")
    info = open_source(through_store(source, tmp_path / "b.mp4")).info
    assert (info.mastering_display, info.content_light) == (DISPLAY, "1000,400")


def test_what_a_target_cannot_hold_is_named(tmp_path):
    source = clip(tmp_path / "a.mkv", "-c:v ffv1 -pix_fmt bgra -c:a pcm_s16le", inputs=CLICK)
    for name, lost in {"b.mp4": "alpha.*pcm_s16le", "b.gif": "audio", "b.npy": "audio"}.items():
        with pytest.warns(TVideoWarning, match=lost):
            convert(source, tmp_path / name)
    assert kinds_of(tmp_path / "b.mp4") == ["video", "audio"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("b.webm", {"codec": "h264"}, "another `codec`"),
        ("b.mp4", {"codec": "nothing"}, "no video encoder"),
        ("b.mp4", {"preset": "quick"}, "no preset="),
        ("b.mkv", {"codec": "ffv1", "crf": 3}, "no `crf`"),
        ("b.xyz", {}, "does not write"),
        ("b.png", {}, "one picture"),
    ],
)
def test_impossible_targets_are_refused_and_leave_nothing(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        convert(np.zeros((2, 16, 16, 3), np.uint8), tmp_path / name, stop=0, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["-x 12:30 é'\"[1].MP4", "100%d.mkv"])
def test_names_stay_names(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    clip(tmp_path / name, inputs=CLICK)
    convert(name, f"{name}.zarr")
    convert(f"{name}.zarr", f"-{name}")
    assert len(frames_of(tmp_path / f"-{name}")) == 20

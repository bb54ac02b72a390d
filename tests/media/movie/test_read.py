import dask
import numpy as np
import pytest

from tests.media.clips import CLICK, clip, ffmpeg, frames_of, times_of
from tests.media.driver import convert, pixels
from tvideo.errors import InputError
from tvideo.estimation.sampling import spread_over
from tvideo.media import describe, open_source

X264 = "-pix_fmt yuv420p -g 12"


@pytest.mark.usefixtures("indexing")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("open.mp4", f"{X264} -x264-params open-gop=1"),
        ("a.mkv", X264),
        ("a.ts", X264),
        ("mpeg2.ts", "-c:v mpeg2video -bf 2"),
        ("a.mpg", ""),
        ("a.avi", "-c:v mpeg4 -bf 2"),
        ("a.h264", X264),
    ],
)
def test_seeking_and_reading_in_order_give_the_same_frames(tmp_path, name, options):
    path = clip(tmp_path / name, options, frames=60)
    video = open_source(path)
    whole = pixels(video)
    truth = np.stack([frame.to_ndarray()[:48] for frame in frames_of(path)])
    assert len(whole) == len(truth) == 60
    luma = 16 + np.einsum("tcyx,c->tyx", whole, [0.299, 0.587, 0.114]) * 219 / 255
    assert np.median(np.abs(luma - truth), axis=(1, 2)).max() < 1
    assert np.median(np.diff(video.times)) == pytest.approx(0.04)
    for span in (slice(23, 27), slice(52, 60)):
        np.testing.assert_array_equal(pixels(video, span), whole[span])
    for numbers in ([2, 3], [5, 9, 23, 25, 26, 34, 59]):
        stills = dask.compute(*video.frames.stills(numbers, (slice(4, 20), slice(0, 9))))
        np.testing.assert_array_equal(np.concatenate(stills), whole[numbers, :, 4:20, :9])
    with video.frames.in_order() as frames:
        for span in (slice(13, 30), slice(22, 46), slice(40, 46), slice(50, 60)):
            (block,) = frames.blocks(span, [(slice(4, 20), slice(0, 9))])
            np.testing.assert_array_equal(block.compute(), whole[span, :, 4:20, :9])


@pytest.mark.parametrize(
    ("scaling", "tags"),
    [
        ("", ""),
        (":out_chroma_loc=left:out_color_matrix=bt709", "-colorspace bt709"),
    ],
    ids=["untagged", "left"],
)
def test_colour_lands_where_it_was(tmp_path, scaling, tags):
    wave = 60 * np.sin(np.arange(96) / 3)
    frame = np.broadcast_to(128 + wave[:, None] * [1, 0, -1], (48, 96, 3)).round().astype("u1")
    (tmp_path / "a.rgb").write_bytes(frame.tobytes())
    graph = f"scale=flags=bicubic+accurate_rnd+full_chroma_inp{scaling},format=yuv420p"
    raw = "-f rawvideo -pix_fmt rgb24 -s 96x48 -i a.rgb"
    path = ffmpeg(f"{raw} -vf {graph} {tags} -crf 1", tmp_path / "a.mp4")
    error = pixels(open_source(path))[0].transpose(1, 2, 0) - frame.astype(float)
    assert np.abs(error[:, 4:-4]).max() < 5  # half a pixel off, it would be 10


@pytest.mark.usefixtures("indexing")
def test_frames_that_an_edit_list_hides_are_not_counted(tmp_path):
    clip(tmp_path / "a.mp4", X264, frames=40)
    path = ffmpeg("-ss 0.3 -i a.mp4 -c copy", tmp_path / "b.mp4")
    np.testing.assert_allclose(open_source(path).times, times_of(path))


@pytest.mark.usefixtures("indexing")
@pytest.mark.parametrize(
    "name", ["a.mp4", "fast.mp4", "a.mkv", "a.ts", "packet.ts", "a.avi", "a.gif", "a.y4m"]
)
def test_cut_off_files_are_refused_on_opening(tmp_path, name):
    options = "-vf format=yuv420p,noise=alls=60:allf=t" + " -movflags faststart" * (
        name == "fast.mp4"
    )
    path = clip(tmp_path / name, options)
    size = path.stat().st_size * 6 // 10
    path.write_bytes(path.read_bytes()[: size // 188 * 188 if name == "packet.ts" else size | 1])
    with pytest.raises(InputError, match="cut off"):
        open_source(path)


@pytest.mark.usefixtures("indexing")
def test_a_change_of_size_is_refused(tmp_path):
    first = clip(tmp_path / "a.ts").read_bytes()
    second = clip(tmp_path / "b.ts", "-output_ts_offset 1", size="32x32").read_bytes()
    (tmp_path / "c.ts").write_bytes(first + second)
    with pytest.raises(InputError, match="changes size from 64x48 to 32x32"):
        open_source(tmp_path / "c.ts")


def test_files_without_video_are_named_for_what_they_are(tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "text.mp4").write_text("no video here\n" * 50)
    ffmpeg(CLICK, tmp_path / "sound.m4a")
    causes = {"gone.mp4": "not exist", "empty.mp4": "is empty", "sound.m4a": "only audio"}
    for name, cause in (causes | {"text.mp4": "not a video|damaged"}).items():
        with pytest.raises(InputError, match=cause):
            open_source(tmp_path / name)


def test_key_frames_are_counted_from_the_selection(tmp_path):
    video = open_source(clip(tmp_path / "a.mp4", X264, frames=40), frames=slice(5, 30))
    assert video.frames.key_frames(slice(0, 25)).tolist() == [7, 19]
    assert spread_over(video.frames, spacing=5, most=4) == [0, 7, 12, 19]
    (still,) = video.frames.stills([7], video.frames.whole_frame)
    np.testing.assert_array_equal(still.compute(), pixels(video, slice(7, 8)))


def test_rotation_is_applied(tmp_path):
    plain = pixels(open_source(clip(tmp_path / "a.mp4", "-pix_fmt yuv444p")))
    turned = open_source(ffmpeg("-display_rotation 90 -i a.mp4 -c copy", tmp_path / "b.mp4"))
    np.testing.assert_array_equal(pixels(turned), np.rot90(plain, axes=(2, 3)))
    assert (describe(turned)["width"], describe(turned)["frames"]) == (48, 20)


def test_a_cameras_crop_mark_is_named_and_not_applied(shared_data):
    video = open_source(shared_data / "formats" / "interlaced_anamorphic.mov")
    assert video.frames.shape == (25, 3, 1080, 1440)
    assert video.info.left_behind == ("clean-aperture crop mark",)


def test_fields_keep_their_own_colour(tmp_path):
    stripes = "geq=lum=128:cb='if(mod(Y,2),100,160)':cr=128"
    path = clip(tmp_path / "a.mkv", f'-vf "format=yuv420p,{stripes},setfield=bff" -c:v ffv1')
    convert(path, tmp_path / "b.mp4", crf=1)
    for video in map(open_source, (path, tmp_path / "b.mp4")):
        blue = pixels(video)[0, 2].astype(int)
        assert video.info.interlaced == "bff"
        assert (blue[0::2] - blue[1::2]).min() > 110

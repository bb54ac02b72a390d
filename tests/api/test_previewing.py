import base64
import io
import re
from itertools import count

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import tvideo
from tests.scenes import decode, encode, leaves, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.display import sheets
from tvideo.pipeline import excerpt, preview


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def five_frames(monkeypatch):
    monkeypatch.setattr(preview, "_MOST_FRAMES", 5)


@pytest.fixture(scope="module")
def hunting():
    """A still scene whose focus is lost towards the end, and most at frame 11."""
    scene = leaves(96, 128)
    radii = [0] * 7 + [2, 3, 4, 4.5, 5, 4.5, 4]
    kernels = [psf.disk(r)[..., None] if r else np.ones((1, 1, 1)) for r in radii]
    video = np.stack([ndimage.convolve(scene, kernel) for kernel in kernels])
    video += np.random.default_rng(0).normal(0, 0.5 / 255, video.shape)
    return video, tvideo.restore(video, quiet=True)


def shown_frames(text):
    return slice(*map(int, re.search(r"frames (\d+):(\d+), before", text).groups()))


def test_the_most_blurred_part_is_restored_as_by_the_whole_job(hunting, five_frames, capsys):
    video, result = hunting
    tvideo.preview(video, "peek.npy")
    span = shown_frames(capsys.readouterr().err)
    assert span == slice(9, 14)
    before, after = np.split(np.load("peek.npy"), 2, axis=2)
    np.testing.assert_array_equal(before, video[span])
    np.testing.assert_allclose(after, result.video[span], atol=1e-5)


@pytest.mark.parametrize("chunks", [None, (3, 32, 50)])
def test_a_video_file_is_shown_beside_its_restoration(chunks, five_frames):
    encode(through_lens(pan(11, 60, 76), psf.gaussian(1.5))[0], "in.mp4")
    tvideo.preview("in.mp4", "peek.mkv", "gaussian:1.5", chunks=chunks, quiet=True)
    whole = tvideo.restore("in.mp4", "gaussian:1.5", quiet=True).video.values.transpose(0, 2, 3, 1)
    before, after = np.split(decode("peek.mkv"), 2, axis=2)
    source = decode("in.mp4") / 255
    assert psnr(before, source[3:8]) > psnr(before, whole[3:8]) + 4
    assert psnr(after, whole[3:8]) > psnr(after, source[3:8]) + 4


def test_an_hour_is_only_sampled_and_its_time_scaled_up(five_frames, monkeypatch, capsys):
    monkeypatch.setattr(excerpt, "_PROBES", 3)
    monkeypatch.setattr(excerpt, "_PROBE_FRAMES", 4)
    monkeypatch.setattr(excerpt, "CONTEXT", 2)
    for module in (excerpt, preview):  # a second passes between any two looks at the clock
        monkeypatch.setattr(module, "monotonic", count().__next__)
    soft, sharp = through_lens(leaves(150, 200)[None], psf.disk(4))
    read = set()

    def block(block_id=None):
        read.add(block_id[0])
        return (soft if block_id[0] >= 600 else sharp).repeat(100, axis=0)

    chunks = ((100,) * 900, *((n,) for n in soft.shape[1:]))
    tvideo.preview(da.map_blocks(block, chunks=chunks, meta=np.empty((0,) * 4, "f4")), "peek.npy")
    told = capsys.readouterr().err
    assert shown_frames(told).start >= 60_000
    assert len(read) < 12
    # Two seconds for the 9 frames looked at, and one for the 5 written.
    assert f"all 90000 frames would take about {25 * (2 / 9 + 1 / 5):.1f} hours" in told
    assert 'With effort="fast", about' in told
    assert 'With effort="best", about' in told
    before, after = np.split(np.load("peek.npy"), 2, axis=2)
    assert psnr(after, sharp) > psnr(before, sharp) + 2


def test_the_sheet_marks_what_restore_does_where_the_focus_changes(hunting, monkeypatch):
    video, result = hunting
    drawn = []
    monkeypatch.setattr(sheets, "sheet", lambda *given: drawn.extend(given) or b"")
    tvideo.preview(video, "sheet.png", quiet=True)
    rows, title = drawn
    number = int(re.match(r"Frame (\d+)", title)[1])
    (marked,) = (panel for row in rows for panel in row if panel and panel.marked)
    assert 10 <= number <= 12
    assert marked.caption == ["--blur auto"]
    np.testing.assert_allclose(marked.frame.transpose(1, 2, 0), result.video[number], atol=1e-5)


def test_a_result_plays_and_lists_its_shots(hunting):
    video, result = hunting
    page = result._repr_html_()
    clip = Image.open(io.BytesIO(base64.b64decode(re.search(r'webp;base64,([^"]+)', page)[1])))
    assert clip.info["loop"] == 0
    clip.seek(clip.n_frames - 1)
    before, after = np.split(np.asarray(clip.convert("RGB")), 2, axis=1)
    assert psnr(before, video[-1]) > psnr(after, video[-1])
    assert psnr(after, result.video[-1]) > psnr(before, result.video[-1])
    assert "frames 0:14: focus that changes" in page


def test_a_picture_is_shown_as_a_still(hunting):
    page = tvideo.restore(hunting[0][-1], "disk:4", quiet=True)._repr_html_()
    assert page.count("image/png") == page.count("<img") == 3


def test_the_plot_follows_the_focus(hunting):
    (axes,) = hunting[1].plot().axes
    (line,) = axes.lines
    assert not line.get_ydata()[:5].any()
    assert line.get_ydata()[11] == pytest.approx(5, rel=0.3)

import numpy as np
import pytest

from tests.handheld import filmed
from tests.scenes import leaves
from tvideo.estimation.interlacing import ScanType, field_differences, reduced_fields, scan_type
from tvideo.frames.base import ArrayFrames
from tvideo.pipeline.picture import PictureView


def judged(video, tagged=None):
    fields = [reduced_fields(frame.mean(axis=2, dtype="f4") / 255) for frame in video]
    return scan_type(np.array(list(map(field_differences, [None, *fields], fields))), tagged)


def woven(video, shown, order="tff"):
    """Frames whose fields, in time order, come from the pictures `shown`."""
    first = int(order == "bff")
    frames = video[shown[0::2]]
    frames[:, 1 - first :: 2] = video[shown[1::2], 1 - first :: 2]
    return frames


PULLDOWN = np.arange(16).repeat([2, 3] * 8)


@pytest.mark.parametrize("tagged", [None, "tff", "bff"])
@pytest.mark.parametrize("speed", [0.8, 7])
def test_the_pixels_overrule_the_tag(speed, tagged):
    video = filmed(16, 0.8, speed)[0]
    assert judged(video, tagged) == ScanType()
    assert judged(video.repeat(2, axis=0), tagged) == ScanType()
    for order in ("tff", "bff"):
        assert judged(woven(video, np.arange(16), order), tagged) == ScanType(order)
        assert str(judged(woven(video, PULLDOWN, order), tagged)) == str(ScanType(order, "1"))


@pytest.mark.parametrize("tagged", [None, "bff"])
def test_where_nothing_moves_the_tag_decides(rng, tagged):
    scene = 255 * leaves(96, 128) + 20 * (np.arange(96) % 2)[:, None, None]  # behind blinds
    assert judged(scene + rng.normal(0, 3, (30, 96, 128, 3)), tagged) == ScanType(tagged)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_crisp_lines_that_scroll_are_not_combing(rng, rows):
    page = 255 * (rng.random((150, 128, 1)) < 0.2)
    assert judged(np.stack([page[rows * t : rows * t + 96] for t in range(12)])) == ScanType()


@pytest.mark.parametrize("step", [-1, 1])
def test_doubled_rows_that_scroll_are_not_combing(step):
    page = 255 * leaves(96, 160)
    video = np.stack([page[24 + step * t :, t:][:48, :120] for t in range(12)])
    assert judged(video.repeat(2, axis=1)) == ScanType()


@pytest.mark.parametrize("top", [0, 1])
@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("phase", range(5))
def test_film_is_taken_out_of_its_fields_and_put_back(phase, order, top):
    video, shown = filmed(16, 0.8)[0], PULLDOWN[2 * phase : 2 * phase + 28]
    frames = woven(video, shown, order).transpose(0, 3, 1, 2)
    scan = judged(woven(video, shown, order))
    np.testing.assert_array_equal(scan.pictures(14).ravel(), shown - shown[0])
    view = PictureView(ArrayFrames(frames), 3, (slice(top, 96), slice(0, 128)), scan)
    pictures = view.frames.to_dask((3, 33, 999)).compute().transpose(0, 2, 3, 1)
    np.testing.assert_array_equal(pictures[1:-1], video[shown[0] + 1 : shown[-1], top:])
    np.testing.assert_array_equal(view.put_back(view.frames).to_dask((4, 35, 999)), frames)

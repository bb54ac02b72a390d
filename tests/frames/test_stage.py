from dataclasses import dataclass

import numpy as np
import pytest
from scipy import ndimage

import tvideo
from tests.media.clips import clip
from tvideo.frames.base import ArrayFrames, cut, tiles_of
from tvideo.frames.derived import concatenate, frame_range
from tvideo.frames.stage import Convert, Stage
from tvideo.media import open_source
from tvideo.media.movie import frames as movie
from tvideo.pipeline.views import Crop, Paste

CHUNKS = [(99, 99, 99), (4, 5, 6), (1, 7, 99)]


@dataclass
class Dilate(Stage):
    halo: tuple
    name = "dilate"

    def apply(self, pixels, block):
        frames, rows, columns = (2 * by + 1 for by in self.halo)
        return ndimage.maximum_filter(pixels, (frames, 1, rows, columns))[block.inside]

    def takes_yuv(self, yuv):
        return self.halo[1:] == (0, 0)


class Flip(Stage):
    """Turns over the frames from the sixth on."""

    name, whole_frames = "flip", True

    def skips(self, span):
        return span.stop <= 5

    def apply(self, pixels, block):
        assert block.span.stop > 5
        for number, frame in enumerate(pixels, block.span.start):
            yield frame[:, ::-1, ::-1] if number >= 5 else frame


def dilated(video, *size):
    return ndimage.maximum_filter(video, (size[0], 1, *size[1:]))


@pytest.mark.parametrize("chunks", CHUNKS)
def test_a_chain_gives_what_it_would_on_the_whole_video(rng, chunks):
    video = rng.random((9, 2, 11, 13))
    chain = Dilate((1, 0, 2))(Flip()(Dilate((2, 1, 1))(ArrayFrames(video))))
    expected = dilated(video, 5, 3, 3)
    expected[5:] = expected[5:, :, ::-1, ::-1].copy()
    np.testing.assert_array_equal(chain.to_dask(chunks), dilated(expected, 3, 1, 5))


def test_halos_add_up_and_the_dearest_stage_sets_the_peak():
    source = ArrayFrames(np.zeros((20, 3, 50, 60)))
    cost = Dilate((1, 0, 2))(Dilate((2, 1, 1))(source)).cost
    assert cost.halo == (3, 1, 3)
    assert cost.peak_bytes((4, 10, 10)) == 16 * 3 * 10 * 12 * 16
    assert Flip()(source).cost.peak_bytes((4, 10, 10)) == 16 * 3 * 4 * 50 * 60


@pytest.mark.parametrize("chunks", CHUNKS)
def test_ranges_are_joined_along_time(rng, chunks):
    video = rng.random((9, 2, 11, 13))
    first, second, third = (frame_range(ArrayFrames(video), span) for span in cut(9, 3))
    joined = concatenate([third, Dilate((1, 1, 1))(first), second])
    expected = np.concatenate([video[6:], dilated(video[:3], 3, 3, 3), video[3:6]])
    np.testing.assert_array_equal(joined.to_dask(chunks), expected)
    with pytest.raises(ValueError, match="pixel type"):
        concatenate([first, Convert(np.dtype("u1"))(second)])


@pytest.mark.parametrize("step", [1, 4])
def test_one_decoder_serves_every_shot_in_yuv(tmp_path, monkeypatch, step):
    source = open_source(clip(tmp_path / "in.mp4", "-pix_fmt yuv420p", frames=12)).frames
    area = slice(2, 10), slice(4, 12)
    picture = Crop(area, 3)(source)
    shots = [frame_range(picture, span) for span in cut(12, 5)]
    joined = concatenate([Dilate((2, 0, 0))(shots[0]), shots[1], Dilate((1, 0, 0))(shots[2])])
    result = Paste(area, source.dtype)(source, Dilate((1, 0, 0))(joined)).as_yuv(source.yuv)

    expected = source.as_yuv(source.yuv).to_dask((12, 999, 999)).compute().copy()
    inner = expected[:, :, 1:5, 2:6]
    inner[:5], inner[10:] = dilated(inner[:5], 5, 1, 1), dilated(inner[10:], 3, 1, 1)
    inner[:] = dilated(inner, 3, 1, 1)

    started, decoder = [], movie.Decoder
    monkeypatch.setattr(movie, "Decoder", lambda *given: started.append(1) or decoder(*given))
    tiles = tiles_of(result.shape, (step, 3, 999))
    with result.in_order() as ordered:
        for span in cut(12, step):
            for tile, block in zip(tiles, ordered.blocks(span, tiles), strict=True):
                np.testing.assert_array_equal(block.compute(), expected[span, :, *tile])
    assert len(started) == 1
    assert Flip()(joined).as_yuv(source.yuv) is None
    assert Flip()(joined).needing_rgb(source.yuv) == ("flip",)


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, ()), ({"boundary": "reflect"}, ("adaptive",)), ({"method": "gmres"}, ("gmres",))],
)
@pytest.mark.filterwarnings("ignore::tvideo.TVideoWarning")
def test_the_report_names_a_stage_that_forces_rgb(tmp_path, options, expected):
    source = clip(tmp_path / "in.mp4", "-pix_fmt yuv420p", frames=2)
    options = {"method": "adaptive", "noise": 0.02, "quiet": True, **options}
    report = tvideo.restore_file(source, tmp_path / "out.mp4", "gaussian:1", **options)
    assert report.rgb_stages == expected
    assert ("through RGB" in str(report)) == bool(expected)

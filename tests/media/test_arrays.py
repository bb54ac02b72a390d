from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests.media.clips import CLICK, click_after_first_frame, clip, times_of
from tests.media.driver import convert, pixels
from tvideo.errors import InputError
from tvideo.media import like_source, open_source, to_xarray


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [
        ((6, 7), None, (1, 1, 6, 7)),
        ((6, 7, 3), None, (1, 3, 6, 7)),
        ((5, 6, 7), None, (5, 1, 6, 7)),
        ((5, 6, 7, 9), None, (5, 9, 6, 7)),
        ((5, 6, 3), "tyx", (5, 1, 6, 3)),
        ((6, 7, 2, 5), "y,x,channel,time", (5, 2, 6, 7)),
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_arrays_come_back_in_their_layout(tmp_path, rng, shape, axes, expected, order):
    array = np.array(rng.random(shape), order=order)
    np.save(tmp_path / "a.npy", array.astype(">f8"))
    for source in (array, da.from_array(array, 2), tmp_path / "a.npy"):
        video = open_source(source, axes=axes)
        assert video.frames.shape == expected
        np.testing.assert_array_equal(like_source(pixels(video), video), array)
    convert(tmp_path / "a.npy", tmp_path / "b.NPY", axes=axes, chunks=(2, 4, 4))
    np.testing.assert_array_equal(np.load(tmp_path / "b.NPY"), array)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_values_that_are_not_finite_are_located(tmp_path, value, word):
    array = np.zeros((5, 6, 7, 3), np.float32)
    array[3, 4, 5, 2] = value
    np.save(tmp_path / "a.npy", array)
    for source in (array, da.from_array(array, 2), tmp_path / "a.npy"):
        with pytest.raises(InputError, match=f"{word} at frame 3, row 4, column 5, channel 2"):
            convert(source, tmp_path / "b.zarr", chunks=(2, 3, 3), frames="1:", job=None)
        assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


@pytest.mark.parametrize(
    ("shape", "message"), [((9, 10**6, 10**6), "too large"), ((9, 50, 50), "cut off")]
)
def test_a_header_is_not_believed(tmp_path, shape, message):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match=message):
        open_source(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (np.zeros(5), {}, "no picture"),
        (np.zeros((0, 5, 5)), {}, "empty"),
        (np.zeros((5, 5), complex), {}, "complex"),
        (np.zeros((5, 5)), {"axes": "tyx"}, "does not fit"),
        (np.zeros((5, 5, 5)), {"frames": slice(7, 9)}, "within 0:5"),
    ],
)
def test_unusable_arrays(array, options, message):
    with pytest.raises(InputError, match=message):
        open_source(array, **options)


def test_foreign_labels_are_understood(rng):
    stamps = np.datetime64("2020-01-01") + np.arange(5) * np.timedelta64(100, "ms")
    array = xr.DataArray(rng.random((2, 7, 6, 5)), {"when": stamps}, ("band", "col", "row", "when"))
    video = open_source(array)
    np.testing.assert_array_equal(pixels(video), array.transpose("when", "band", "row", "col"))
    assert video.info.rate == Fraction(10)


def test_a_sliced_data_array_keeps_its_sound(tmp_path):
    video = open_source(clip(tmp_path / "a.mp4", frames=50, inputs=CLICK))
    array, whole = to_xarray(video, (16, 30, 64)), pixels(video)
    np.testing.assert_array_equal(array[41:3:-5, 1, 20:40], whole[41:3:-5, 1, 20:40])
    convert(array.isel(time=slice(10, 40)), tmp_path / "b.mp4")
    assert len(times_of(tmp_path / "b.mp4")) == 30
    assert click_after_first_frame(tmp_path / "b.mp4") == pytest.approx(0.6, abs=2e-3)

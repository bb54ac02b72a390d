"""A source's dates, coordinates and attributes are kept, or named in a warning."""

import numpy as np
import pytest
import tifffile
import xarray as xr
from scipy import ndimage

import tvideo
from tvideo.media import open_source

pytestmark = [
    pytest.mark.filterwarnings("error::tvideo.TVideoWarning"),
    pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning"),
    pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning"),
]

DATES = np.datetime64("2024-02-29T23:59:58", "ns") + np.array([0, 500, 2000, 9250], "m8[ms]")


@pytest.fixture
def dataset(rng):
    coordinates = {
        "time": DATES,
        "exposure": ("time", [0.1, 0.2, np.nan, 0.4], {"units": "s"}),
        "filter": ("time", ["red", "blue", "", "red"]),
        "row": np.arange(6) * 0.5,
        "lat": (("col", "row"), rng.random((5, 6))),
        "site": 7,
    }
    radiance = (("time", "row", "col"), rng.random((4, 6, 5), "f4"), {"units": "W m-2"})
    variables = {"radiance": radiance, "cloud": ("time", np.zeros(4, bool))}
    return xr.Dataset(variables, coordinates, {"title": "A night"})


def assert_labelled_as(result, source):
    np.testing.assert_array_equal(result["source_time"], source["time"])
    for name in ("exposure", "filter", "row", "lat", "site"):
        assert result.coords[name].attrs == source[name].attrs
        np.testing.assert_equal(result[name].values.tolist(), source[name].values.tolist())
    assert result["lat"].dims == ("x", "y")
    assert result.attrs["units"] == "W m-2"


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_keeps_them_through_two_copies(tmp_path, dataset, version):
    packing = {"exposure": {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}}
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding=packing)
    tvideo.convert(tmp_path / "a.zarr", tmp_path / "b.zarr", frames="1:", quiet=True)
    tvideo.convert(tmp_path / "b.zarr", tmp_path / "c.zarr", frames="1:", quiet=True)
    result, expected = xr.open_zarr(tmp_path / "c.zarr"), dataset.isel(time=slice(2, None))
    assert_labelled_as(result["video"], expected)
    assert_labelled_as(tvideo.open_video(tmp_path / "c.zarr"), expected)
    np.testing.assert_array_equal(result["time"], DATES[2:])
    np.testing.assert_array_equal(open_source(tmp_path / "c.zarr").times, [2, 9.25])
    assert result.data_vars["cloud"].values.tolist() == [False, False]
    assert result.attrs["title"] == "A night"


@pytest.mark.parametrize("named", [False, True])
def test_so_does_one_array_of_a_dataset(tmp_path, dataset, named):
    dataset.assign(other=dataset["radiance"]).to_zarr(tmp_path / "a.zarr")
    source = tmp_path / "a.zarr/radiance" if named else dataset["radiance"]
    tvideo.convert(source, tmp_path / "b.zarr", quiet=True)
    assert_labelled_as(xr.open_zarr(tmp_path / "b.zarr")["video"], dataset)


def test_what_a_target_cannot_hold_is_named(tmp_path, dataset):
    dataset.assign(spectrum=("wave", [1.0, 2.0])).to_zarr(tmp_path / "a.zarr")
    with pytest.warns(tvideo.TVideoWarning, match="cannot hold the source's variable spectrum"):
        tvideo.convert(tmp_path / "a.zarr", tmp_path / "b.zarr", quiet=True)
    with pytest.warns(tvideo.TVideoWarning) as caught:
        tvideo.convert(tmp_path / "a.zarr", tmp_path / "b.npy", quiet=True)
    told = " ".join(str(each.message) for each in caught)
    assert all(word in told for word in ("dates (time)", "exposure", "units", "title", "spectrum"))


def test_units_of_rescaled_counts_draw_a_warning(tmp_path):
    counts = xr.DataArray(np.ones((2, 4, 4), "u2"), dims=("t", "y", "x"), attrs={"units": "e-"})
    with pytest.warns(tvideo.TVideoWarning, match="rescaled to float32"):
        tvideo.convert(counts, tmp_path / "b.zarr", dtype="float32", quiet=True)


@pytest.mark.parametrize(
    ("name", "count", "separate"),
    [("camera", 3, True), ("band", 3, True), ("channel", 2, True), ("channel", 3, False)],
)
def test_only_colour_counts_as_colour(tmp_path, name, count, separate):
    array = xr.DataArray(np.zeros((count, 5, 8, 8), "u1"), dims=(name, "time", "y", "x"))
    tvideo.save_video(array, tmp_path / "a.zarr", quiet=True)
    for source in (array, tmp_path / "a.zarr"):
        assert open_source(source).has_separate_channels == separate


@pytest.mark.parametrize(
    ("method", "chunks"), [("adaptive", None), ("tv", (4, 32, 32)), ("learned", None)]
)
def test_no_camera_leaks_into_another(rng, method, chunks):
    sharp = np.kron(rng.random((3, 1, 8, 8)), np.ones((1, 6, 6, 6)))
    sharp[1] = 0.5
    blurred = ndimage.gaussian_filter(sharp, (0, 0, 1.5, 1.5)) + rng.normal(0, 0.004, sharp.shape)
    blurred[1] = 0.5
    cameras = xr.DataArray(blurred.astype("f4"), dims=("camera", "time", "y", "x"))
    result = tvideo.restore(cameras, "gaussian:1.5", method=method, chunks=chunks, quiet=True)
    np.testing.assert_allclose(result.video[1], 0.5, atol=1e-4)
    assert np.std(result.video.values - sharp) < 0.8 * np.std(blurred - sharp)


@pytest.mark.parametrize(("axes", "shape"), [("TCYX", (2, 3, 8, 8)), ("TYXS", (2, 8, 8, 3))])
def test_a_hyperstacks_channels_are_not_colour(tmp_path, axes, shape):
    tifffile.imwrite(
        tmp_path / "a.tif", np.zeros(shape, "u1"), imagej=True, metadata={"axes": axes}
    )
    assert open_source(tmp_path / "a.tif").has_separate_channels == ("C" in axes)

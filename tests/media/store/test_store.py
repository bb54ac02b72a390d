import numpy as np
import pytest
import xarray as xr
import zarr

from tests.media.driver import convert, pixels
from tvideo.errors import InputError
from tvideo.media import open_source, source_check


@pytest.fixture
def array(rng):
    values = rng.integers(0, 256, (9, 2, 10, 12), np.uint8)
    values[:4] = 0
    return values


@pytest.fixture
def store(tmp_path, array):
    convert(array, tmp_path / "a.zarr", axes="tcyx", chunks=(4, 6, 12))
    return tmp_path / "a.zarr"


@pytest.mark.filterwarnings("error")
def test_xarray_reads_a_store(store, array):
    video = xr.open_zarr(store)["video"]
    assert video.dims == ("time", "channel", "y", "x")
    np.testing.assert_array_equal(video.to_numpy(), array, strict=True)
    np.testing.assert_allclose(video["time"], np.arange(9) / 25)


def test_workers_read_and_write_stores(store, array, tmp_path, client):
    convert(store, tmp_path / "b.zarr", chunks=(5, 7, 5))
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "b.zarr")["video"], array)
    check = source_check(open_source(store, frames=slice(1, 3)).frames)
    assert set(client.run(check).values()) == {None}
    store.rename(tmp_path / "moved")
    assert all("cannot see" in line for line in client.run(check).values())


def test_a_missing_chunk_is_not_black(store):
    video = open_source(store)
    (store / "video/c/0/0/1/0").unlink()
    for read in (lambda: open_source(store), lambda: pixels(video)):
        with pytest.raises(InputError, match="missing"):
            read()


def test_a_flipped_bit_is_noticed(store):
    before, chunk = open_source(store).fingerprint, store / "video/c/1/0/0/0"
    content = bytearray(chunk.read_bytes())
    content[100] ^= 1
    chunk.write_bytes(content)
    assert open_source(store).fingerprint != before
    with pytest.raises(InputError, match="damaged"):
        pixels(open_source(store))


def test_newer_and_unfinished_stores_are_refused(store, tmp_path):
    convert(store, tmp_path / "b.zarr", chunks=(4, 99, 99), stop=4)
    with pytest.raises(InputError, match="unfinished"):
        open_source(tmp_path / "b.zarr")
    zarr.open_group(store).attrs["tvideo_format_version"] = 2
    with pytest.raises(InputError, match="upgrade"):
        open_source(store)


@pytest.mark.parametrize("version", [2, 3])
def test_other_peoples_zarr(tmp_path, array, version):
    zarr.create_array(tmp_path / "bare", data=array.transpose(0, 2, 3, 1), zarr_format=version)
    movie = xr.DataArray(array, {"frame": np.arange(9) / 10}, ("frame", "band", "row", "col"))
    dataset = movie.transpose("col", "band", "frame", "row").to_dataset(name="movie")
    dataset.to_zarr(tmp_path / "labelled", zarr_format=version, consolidated=False)
    levels = [{"path": "0"}, {"path": "1"}]
    scales = {"multiscales": [{"axes": [{"name": n} for n in "tczyx"], "datasets": levels}]}
    attrs = {"ome": scales} if version == 3 else scales
    ome = zarr.create_group(tmp_path / "ome", zarr_format=version, attributes=attrs)
    ome.create_array("0", data=array[:, :, None])
    ome.create_array("1", data=array[:, :, None, ::2, ::2])
    for name in ("bare", "labelled", "labelled/movie", "ome"):
        np.testing.assert_array_equal(pixels(open_source(tmp_path / name)), array)
    assert open_source(tmp_path / "labelled").info.rate == 10
    with pytest.raises(InputError, match="not a tvideo store"):
        convert(array, (tmp_path / "ome").rename(tmp_path / "ome.zarr"), overwrite=True)

"""A web server that sends no ranges."""

import numpy as np
import pytest
import tifffile
import zarr

import tvideo
from tests.media.clips import clip
from tests.media.driver import pixels
from tests.web import serving
from tvideo.media import open_source


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.zarr"])
def test_arrays_read_rightly(tmp_path, rng, name):
    array = rng.integers(0, 256, (16, 8, 16), np.uint8)
    np.save(tmp_path / "a.npy", array)
    tifffile.imwrite(tmp_path / "a.tif", array, compression="zlib")
    zarr.create_array(tmp_path / "a.zarr", data=array, chunks=(2, 8, 16), shards=(16, 8, 16))
    with serving(tmp_path) as url:
        read = pixels(open_source(f"{url}/{name}"), slice(5, 9))
    np.testing.assert_array_equal(read[:, 0], array[5:9])


def test_a_video_of_several_pieces_reads_rightly(tmp_path):
    options = "-vf noise=alls=90:allf=t -qp 0 -preset ultrafast -pix_fmt yuv420p"
    file = clip(tmp_path / "a.mp4", options, frames=6, size="256x192")
    assert file.stat().st_size > 2**18
    with serving(tmp_path) as url, pytest.warns(tvideo.TVideoWarning, match="no ranges"):
        tvideo.convert(f"{url}/a.mp4", tmp_path / "b.zarr", quiet=True)
    np.testing.assert_array_equal(*(pixels(open_source(p)) for p in (file, tmp_path / "b.zarr")))

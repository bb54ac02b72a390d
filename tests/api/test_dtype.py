import numpy as np
import pytest
import tifffile
import zarr

import tvideo
from tvideo.cli import run

VIDEO = (
    (255 * np.random.default_rng(0).integers(0, 2, (3, 3, 4, 3), np.uint8))
    .repeat(8, 1)
    .repeat(8, 2)
)
READERS = {
    "out.zarr": lambda path: np.moveaxis(zarr.open_array(path / "video")[:], 1, -1),
    "out.npy": np.load,
    "out.tif": tifffile.imread,
    "%d.tif": lambda path: np.stack([*map(tifffile.imread, sorted(path.parent.glob("*.tif")))]),
}


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), (np.uint16, 65535), ("float64", 1)])
def test_the_same_picture_is_written_in_the_type_asked_for(tmp_path, name, dtype, white):
    options = {"method": "adaptive", "noise": 0.01, "quiet": True}
    tvideo.restore_file(VIDEO, tmp_path / name, "gaussian:1", dtype=dtype, **options)
    written = READERS[name](tmp_path / name)
    expected = tvideo.restore(VIDEO, "gaussian:1", **options).video
    assert written.dtype == dtype
    assert expected.min() < 0 < 1 < expected.max()
    if white > 1:
        expected = expected.clip(0, 1)
    np.testing.assert_allclose(written / white, expected, atol=1e-5 + (white > 1) * 0.51 / white)


def test_a_store_of_bytes_no_longer_claims_more_bits(tmp_path):
    np.save(tmp_path / "in.npy", VIDEO.astype(np.uint16) * 257)
    source, target = str(tmp_path / "in.npy"), str(tmp_path / "out.zarr")
    assert run(["convert", source, target, "--dtype", "uint8"]) == 0
    assert tvideo.info(target)["bit_depth"] == 8
    np.testing.assert_array_equal(READERS["out.zarr"](tmp_path / "out.zarr"), VIDEO)


@pytest.mark.parametrize(
    ("video", "name", "dtype", "message"),
    [
        (VIDEO, "out.mp4", "uint8", "is for a .zarr, .npy or .tif target"),
        (VIDEO, "folder", "uint16", "is for a .zarr, .npy or .tif target"),
        (VIDEO, "out.zarr", "int4", "one of uint8, uint16, float32, float64"),
        (VIDEO + 2.0, "out.zarr", "uint8", 'flat picture; give dtype="float32"'),
    ],
)
def test_what_cannot_be_is_refused(tmp_path, video, name, dtype, message):
    with pytest.raises(tvideo.InputError, match=message):
        tvideo.save_video(video, tmp_path / name, dtype=dtype)
    assert not list(tmp_path.iterdir())

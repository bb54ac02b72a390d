"""Stores of the first release, their kept audio, and what xarray makes of stores."""

import shutil
from pathlib import Path

import av
import numpy as np
import pytest
import xarray as xr

import tvideo
from tests.media.clips import CLICK, clip
from tests.media.driver import convert, pixels
from tvideo.media import open_source

# Written by tvideo 0.1.0 (commit 0ac9fcf), with --chunks 2,8,8, from an MKV of RELEASED at five
# frames a second with SOUND as FLAC at 8 kHz and the title "First".
FIXTURE = Path(__file__).parents[2] / "data" / "version-1.zarr"
RELEASED = (np.arange(4 * 3 * 8 * 8) % 251).astype(np.uint8).reshape(4, 3, 8, 8)
RELEASED[:2] = 0
SOUND = (np.arange(6400) % 40 * 500).astype(np.int16)


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "released.zarr")


@pytest.fixture
def store(tmp_path):
    convert(RELEASED, tmp_path / "a.zarr", axes="tcyx", chunks=(2, 8, 8))
    return tmp_path / "a.zarr"


def copied(store, change=lambda dataset: dataset):
    change(xr.open_zarr(store)).to_zarr(store.with_name("copy.zarr"), consolidated=False)
    return store.with_name("copy.zarr")


@pytest.mark.filterwarnings("error::tvideo.TVideoWarning")
def test_a_store_of_the_first_release_opens_whole(tmp_path):
    video = tvideo.open_video(FIXTURE)
    np.testing.assert_array_equal(video.to_numpy(), RELEASED, strict=True)
    np.testing.assert_allclose(video["time"], np.arange(4) / 5)
    tvideo.convert(FIXTURE, tmp_path / "b.mkv", codec="ffv1", quiet=True)
    with av.open(str(tmp_path / "b.mkv")) as file:
        assert file.metadata["title"] == "First"
        sound = np.concatenate([frame.to_ndarray()[0] for frame in file.decode(audio=0)])
    np.testing.assert_array_equal(sound, SOUND)


@pytest.mark.parametrize("name", ["b.mkv", "b.zarr"])
def test_cut_off_audio_without_a_checksum_is_refused(released, tmp_path, name):
    file = released / "extras/streams.mkv"
    file.write_bytes(file.read_bytes()[:-300])
    with pytest.raises(tvideo.InputError, match=r"streams\.mkv.*cut off"):
        convert(released, tmp_path / name)


def test_one_changed_bit_of_kept_audio_is_refused(tmp_path):
    convert(clip(tmp_path / "a.mp4", frames=2, inputs=CLICK), tmp_path / "a.zarr")
    file = tmp_path / "a.zarr/extras/streams.mp4"
    content = bytearray(file.read_bytes())
    content[100] ^= 1
    file.write_bytes(content)
    with pytest.raises(tvideo.InputError, match=r"streams\.mp4.*damaged"):
        tvideo.save_video(tvideo.open_video(tmp_path / "a.zarr"), tmp_path / "b.mp4")
    with pytest.warns(tvideo.TVideoWarning, match="cannot hold"):  # the pixels need no audio
        convert(tmp_path / "a.zarr", tmp_path / "b.npy")


@pytest.mark.parametrize("version", [2, 3])
def test_packed_values_are_unpacked(tmp_path, rng, version):
    values = rng.random((3, 5, 6))
    values[2, 1, 4] = np.nan
    packing = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -32768}
    xr.Dataset({"video": (("time", "y", "x"), values)}).to_zarr(
        tmp_path / "a.zarr", encoding={"video": packing}, zarr_format=version, consolidated=False
    )
    video = open_source(tmp_path / "a.zarr")
    np.testing.assert_allclose(pixels(video, slice(0, 2))[:, 0], values[:2], atol=5.1e-5)
    with pytest.raises(tvideo.InputError, match="NaN at frame 2, row 1, column 4"):
        pixels(video)


@pytest.mark.filterwarnings("ignore:Object at")
@pytest.mark.parametrize("which", ["store", "released"])
def test_xarrays_copy_has_no_black_chunks_and_reads_rightly(request, which):
    original = request.getfixturevalue(which)
    copy = copied(original)
    assert not (copy / "video/c/0/0/0/0").exists()
    np.testing.assert_array_equal(pixels(open_source(copy)), RELEASED)
    (original / "video/c/0/0/0/0").unlink()
    with pytest.raises(tvideo.InputError, match="missing chunk video/c/0/0/0/0, at frame 0"):
        open_source(original)


def test_a_chunk_lost_from_a_copy_is_refused(store):
    copy = copied(store)
    (copy / "video/c/1/0/0/0").unlink()
    with pytest.raises(tvideo.InputError, match="missing chunk video/c/1/0/0/0, at frame 2"):
        open_source(copy)


def test_a_copy_that_was_worked_on_reads_rightly(store):
    copy = copied(store, lambda dataset: dataset.assign(video=dataset["video"] * 0))
    assert not pixels(open_source(copy)).any()

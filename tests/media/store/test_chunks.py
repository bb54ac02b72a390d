import numpy as np
import pytest
import zarr
from zarr.codecs import BytesCodec, ZstdCodec

from tvideo.media.store.chunks import COMPRESSORS, LocalChunks, fastest_access
from tvideo.storage.fence import Fence
from tvideo.storage.location import Location

SHAPE, CHUNKS = (7, 3, 21, 34), (3, 3, 8, 16)
EVERYTHING = (slice(None),) * 4


def created(folder, dtype="uint8", **coding):
    coding = {"compressors": COMPRESSORS, **coding}
    array = zarr.create_array(
        folder, name="video", shape=SHAPE, chunks=CHUNKS, dtype=dtype, **coding
    )
    return array, fastest_access(array, Location.of(folder), Fence.around(Location.of(folder)))


def noise(dtype):
    return np.random.default_rng(0).integers(1, 255, SHAPE).astype(dtype)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32", "float64"])
def test_files_are_those_that_zarr_writes(tmp_path, dtype):
    theirs, _ = created(tmp_path / "theirs", dtype)
    _, ours = created(tmp_path / "ours", dtype)
    assert isinstance(ours, LocalChunks)
    theirs[:] = pixels = noise(dtype)
    ours[:6, :, :, :] = pixels[:6]
    ours[6:, :, :8, :] = pixels[6:, :, :8]
    ours[6:, :, 8:, :] = pixels[6:, :, 8:]

    def files(folder):
        return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}

    assert files(tmp_path / "ours") == files(tmp_path / "theirs")


def test_any_region_reads_as_zarr_wrote_it(tmp_path):
    array, ours = created(tmp_path, "uint16")
    array[:] = pixels = noise("uint16")
    random = np.random.default_rng(1)
    for _ in range(30):
        region = tuple(slice(*sorted(random.choice(n + 1, 2, replace=False))) for n in SHAPE)
        np.testing.assert_array_equal(ours[region], pixels[region])


def test_a_changed_emptied_or_missing_chunk_is_refused(tmp_path):
    array, ours = created(tmp_path)
    array[:] = noise("uint8")
    file = tmp_path / "video/c/1/0/1/1"
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    for damaged in (content, b""):
        file.write_bytes(damaged)
        with pytest.raises(ValueError, match="c/1/0/1/1 fails its checksum"):
            ours[EVERYTHING]
    file.unlink()
    with pytest.raises(LookupError, match="c/1/0/1/1 is missing"):
        ours[EVERYTHING]


@pytest.mark.parametrize(
    "coding",
    [
        {"compressors": ZstdCodec()},
        {"serializer": BytesCodec(endian="big")},
        {"shards": (6, 3, 8, 16)},
    ],
)
def test_an_array_coded_otherwise_is_left_to_zarr(tmp_path, coding):
    array, access = created(tmp_path, "uint16", **coding)
    assert access is array

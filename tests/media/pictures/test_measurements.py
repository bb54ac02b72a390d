import gzip
import struct

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from skimage.color.colorconv import xyz_from_rgb

import tvideo
from tests.media.driver import convert, pixels
from tvideo.errors import InputError, TVideoWarning
from tvideo.media import open_source


def write_exr(path, channels, **header):
    OpenEXR.File({"type": OpenEXR.scanlineimage, **header}, channels).write(str(path))


@pytest.mark.parametrize("name", ["half.exr", "float.exr", "a.hdr", "a.pfm"])
def test_values_above_one_survive(tmp_path, rng, name):
    values, path = rng.integers(128, 256, (6, 8, 3)).astype("f4") / 16, tmp_path / name
    if name == "a.hdr":
        path.write_bytes(imagecodecs.rgbe_encode(values))
    elif name == "a.pfm":
        path.write_bytes(b"PF\n8 6\n1.0\n" + values[::-1].astype(">f4").tobytes())
    else:
        write_exr(path, {"RGB": values.astype("f2" if "half" in name else "f4")})
    convert(path, tmp_path / "b.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), values, strict=True)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut off"):
        open_source(path)


def test_an_exr_is_its_display_window(tmp_path, rng):
    values = rng.random((2, 3), np.float32)
    windows = {"dataWindow": ((2, 1), (4, 2)), "displayWindow": ((0, 0), (3, 3))}
    windows = {key: tuple(np.array(corners, "i4")) for key, corners in windows.items()}
    write_exr(tmp_path / "a.exr", {"Y": values}, **windows)
    expected = np.pad(values[:, :2], ((1, 1), (2, 0)))
    np.testing.assert_array_equal(pixels(open_source(tmp_path / "a.exr"))[0, 0], expected)


def fits_unit(stored, first="SIMPLE", **more):
    bits = 8 * stored.itemsize * (-1 if stored.dtype.kind == "f" else 1)
    cards = {first: "T" if first == "SIMPLE" else "'IMAGE   '", "BITPIX": bits}
    cards |= {"NAXIS": stored.ndim} | {f"NAXIS{n}": s for n, s in enumerate(stored.shape[::-1], 1)}
    text = "".join(f"{k:8}= {v:>20} / a note".ljust(80) for k, v in (cards | more).items())
    data = stored.astype(stored.dtype.newbyteorder(">")).tobytes() if stored.ndim else b""
    return (text + "END").ljust(2880).encode() + data + bytes(-len(data) % 2880)


@pytest.mark.parametrize(
    ("stored", "scale", "zero", "dtype"),
    [
        ("i2", 1, 32768, "u2"),
        ("i2", 1, 0, "i2"),
        ("u1", 1, -128, "i1"),
        ("i4", 1, 2**31, "u4"),
        ("i2", 0.5, 100, "f4"),
        ("f8", 1, 0, "f8"),
    ],
)
def test_a_fits_cube_gives_its_counts(tmp_path, rng, stored, scale, zero, dtype):
    values = rng.integers(-30000, 30000, (5, 6, 8)).astype(stored)
    image = fits_unit(values, "XTENSION", BSCALE=scale, BZERO=zero)
    (tmp_path / "a.fits").write_bytes(fits_unit(np.array(0, "u1")) + image)
    convert(tmp_path / "a.fits", tmp_path / "b.npy", chunks=(2, 4, 5))
    expected = (values[:, ::-1] * np.float64(scale) + zero).astype(dtype)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), expected, strict=True)


def write_ser(path, frames, colour):
    count, height, width = frames.shape[:3]
    numbers = struct.pack("<7i", 0, colour, 0, width, height, 8 * frames.itemsize, count)
    path.write_bytes((b"LUCAM-RECORDER" + numbers).ljust(178, b"\0") + frames.tobytes())
    return path


@pytest.mark.parametrize(("colour", "pattern"), [*enumerate(["RGGB", "GRBG", "GBRG", "BGGR"], 8)])
def test_a_bayer_mosaic_gives_its_colours_in_16_bits(tmp_path, colour, pattern):
    t, y, x, c = np.ogrid[:2, :8, :10, :3]
    scene = (1001 + 7 * t + 40 * y + 12 * x + 20000 * c).astype("<u2")  # bilinear is exact on it
    mosaic = np.empty((2, 8, 10), "<u2")
    for (row, column), letter in zip(np.ndindex(2, 2), pattern, strict=True):
        mosaic[:, row::2, column::2] = scene[:, row::2, column::2, "RGB".index(letter)]
    convert(write_ser(tmp_path / "a.ser", mosaic, colour), tmp_path / "b.npy", chunks=(1, 3, 5))
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy")[:, 1:-1, 1:-1], scene[:, 1:-1, 1:-1])


def test_a_cut_off_ser_can_be_salvaged(tmp_path, rng):
    frames = rng.integers(0, 256, (4, 6, 8, 3), np.uint8)
    path = write_ser(tmp_path / "a.ser", frames[..., ::-1], colour=101)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="salvage=True"):
        open_source(path)
    with pytest.warns(TVideoWarning, match="3 of its 4 frames"):
        video = open_source(path, salvage=True)
    np.testing.assert_array_equal(pixels(video).transpose(0, 2, 3, 1), frames[:3])


@pytest.mark.parametrize("method", ["adaptive", "tv"])
@pytest.mark.parametrize("dtype", ["i2", "i4", "u4", "i8"])
def test_restored_counts_are_counts(tmp_path, rng, dtype, method):
    options = {"blur": "gaussian:1", "method": method, "quiet": True}
    y, x = np.ogrid[:32, :32]
    counts = 2000 + 1500 * np.sin(y / 3) * np.cos(x / 4) + rng.normal(0, 10, (2, 32, 32))
    tvideo.restore_file(counts.astype(dtype), tmp_path / "a.tif", **options)
    restored = tifffile.imread(tmp_path / "a.tif")
    expected = tvideo.restore(counts.round() / 4000, **options).video * 4000
    assert restored.dtype == dtype
    assert np.abs(restored - expected).mean() < 0.2 * np.abs(counts - expected).mean()


@pytest.mark.parametrize("name", ["a.mp4", "a%d.png"])
@pytest.mark.parametrize("dtype", ["f4", "i4"])
def test_counts_are_never_written_as_a_flat_picture(tmp_path, rng, name, dtype):
    with pytest.raises(InputError, match="flat picture"):
        convert(rng.integers(200, 3800, (2, 16, 16)).astype(dtype), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_clipped_highlights_are_named(tmp_path, rng):
    values = rng.random((16, 16))
    values[3, 4] = 6
    with pytest.warns(TVideoWarning, match="clips .* to 6"):
        convert(values, tmp_path / "a.png")


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "top", "expected"),
    [
        ("a.ome.tif", (8, 9, 3), "u1", 255, True),
        ("a.fits", (8, 9), "u1", 255, True),
        ("a.tif", (5, 8, 9), "u1", 255, True),
        ("a.tif", (8, 9), "u2", 4000, True),
        ("a.npy", (8, 9, 3), "i4", 4000, True),
        ("a.npy", (2, 8, 9, 5), "u1", 255, True),
        ("a.npy", (2, 8, 9), "f4", 300, True),
        ("a.npy", (2, 8, 9), "f4", 1.2, False),
        ("a.npy", (2, 8, 9, 3), "u1", 255, False),
        ("a.tif", (8, 9), "u1", 255, False),
        ("a.tif", (8, 9, 3), "u2", 65535, False),
        ("a.png", (8, 9, 3), "u1", 255, False),
    ],
)
def test_a_measurement_is_told_from_a_picture(tmp_path, rng, name, shape, dtype, top, expected):
    values, path = rng.uniform(0, top, shape).astype(dtype), tmp_path / name
    if path.suffix == ".fits":
        path.write_bytes(fits_unit(values))
    else:
        {".npy": np.save, ".tif": tifffile.imwrite, ".png": imagecodecs.imwrite}[path.suffix](
            path, values
        )
    convert(path, tmp_path / "b.zarr", dtype="f4")
    assert tvideo.info(path)["is_measurement"] is expected
    assert tvideo.info(tmp_path / "b.zarr")["is_measurement"] is expected


def test_an_exr_of_integers_is_exact(tmp_path, rng):
    values = rng.integers(0, 2**32, (6, 8), np.uint32)
    write_exr(tmp_path / "a.exr", {"id": values})
    convert(tmp_path / "a.exr", tmp_path / "b.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), values, strict=True)


def test_layers_and_georeferencing_are_not_dropped_in_silence(tmp_path, rng):
    values = rng.random((6, 8), np.float32)
    write_exr(tmp_path / "a.exr", dict.fromkeys("RGBZ", values))
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(33922, "d", 6, (0,) * 6, True)])
    for name, lost in (("a.exr", "layer Z"), ("a.tif", "georeferencing")):
        with pytest.warns(TVideoWarning, match=lost):
            convert(tmp_path / name, tmp_path / f"{name}.tif")


def test_a_gzipped_fits_is_refused_by_its_cause(tmp_path):
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress(fits_unit(np.zeros((6, 8), "i2"))))
    with pytest.raises(InputError, match="gunzip"):
        open_source(tmp_path / "a.fits.gz")


def test_an_undefined_fits_pixel_is_refused_with_its_place(tmp_path):
    values = np.full((2, 6, 8), 1000, "i2")
    (path := tmp_path / "a.fits").write_bytes(fits_unit(values, BLANK=-32768, BZERO=32768))
    assert (pixels(open_source(path)) == 33768).all()
    values[1, 1, 5] = -32768
    path.write_bytes(fits_unit(values, BLANK=-32768, BZERO=32768))
    with pytest.raises(InputError, match=r"BLANK.* frame 1, row 4, column 5"):
        convert(path, tmp_path / "b.npy", chunks=(1, 4, 4))


def test_what_a_header_says_beyond_the_pixels_is_named(tmp_path):
    grey = np.full((6, 8), 0.5, "f4")
    (tmp_path / "a.fits").write_bytes(fits_unit(grey, CRVAL1=83.8))
    wide = (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767)
    write_exr(tmp_path / "a.exr", {"Y": grey}, pixelAspectRatio=2.0, chromaticities=wide)
    for name, lost in (("a.fits", "FITS keywords"), ("a.exr", "pixel aspect, chromaticities")):
        with pytest.warns(TVideoWarning, match=lost):
            convert(tmp_path / name, tmp_path / f"{name}.tif")
    assert open_source(tmp_path / "a.exr").info.aspect == 2


@pytest.mark.parametrize(
    ("size", "stored"),
    [
        (b"-Y 2 +X 3", lambda shown: shown),
        (b"+Y 2 +X 3", lambda shown: shown[::-1]),
        (b"-X 3 -Y 2", lambda shown: shown.swapaxes(0, 1)[::-1]),
    ],
)
def test_radiance_in_xyz_and_any_order_of_rows_is_read_as_shown(tmp_path, rng, size, stored):
    rgb = rng.uniform(0.5, 1, (2, 3, 3))
    xyz = np.ascontiguousarray(stored(rgb @ xyz_from_rgb.T), "f4")
    coded = bytes(imagecodecs.rgbe_encode(xyz)).partition(b"\n\n")[2].partition(b"\n")[2]
    header = b"#?RADIANCE\nFORMAT=32-bit_rle_xyze\n\n%b\n" % size
    (tmp_path / "a.hdr").write_bytes(header + coded)
    read = pixels(open_source(tmp_path / "a.hdr"))[0].transpose(1, 2, 0)
    np.testing.assert_allclose(read, rgb, atol=0.03)


@pytest.mark.filterwarnings("ignore:.*bits")
@pytest.mark.parametrize("source", ["a.ser", "shifted.ser", "a.tif"])
def test_twelve_bits_fill_a_picture_and_stay_counts_in_a_tiff(tmp_path, source):
    counts = np.full((1, 16, 16), 4095, "<u2")
    counts[:, 8:] = 1024
    counts <<= 4 * (source == "shifted.ser")
    if source == "a.tif":
        tifffile.imwrite(tmp_path / source, counts[0], bitspersample=12)
    else:
        header = b"LUCAM-RECORDER" + struct.pack("<7i", 0, 0, 0, 16, 16, 12, 1)
        (tmp_path / source).write_bytes(header.ljust(178, b"\0") + counts.tobytes())
    convert(tmp_path / source, tmp_path / "b.zarr")
    for name in ("b.mp4", "b.gif", "b.jpg", "b.png"):
        convert(tmp_path / "b.zarr", tmp_path / name)
        shown = pixels(open_source(tmp_path / name))[0, 0, [2, 13], 8]
        np.testing.assert_allclose(shown / np.iinfo(shown.dtype).max, [1, 0.25], atol=0.02)
    convert(tmp_path / source, tmp_path / "b.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif").squeeze(), counts[0])

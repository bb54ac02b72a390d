import logging
import os
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.media.driver import convert, pixels
from tvideo.errors import InputError
from tvideo.media import like_source, open_source

TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
LAYOUTS = [
    ((20, 35), {}),
    ((5, 20, 35), {}),
    ((3, 20, 35), {}),
    ((20, 35, 3), {"photometric": "rgb"}),
    ((2, 20, 35, 4), {"photometric": "rgb"}),
    ((2, 3, 20, 35), {"photometric": "rgb", "planarconfig": "separate"}),
    ((20, 35, 5), {"planarconfig": "contig"}),
    ((2, 5, 20, 35), {"planarconfig": "separate"}),
    ((3, 2, 20, 35), {"metadata": {"axes": "TCYX"}}),
    ((2, 5, 20, 35), {"metadata": {"axes": "CZYX"}}),
    ((2, 20, 35, 3), {"photometric": "rgb", "metadata": {"axes": "CYXS"}}),
    ((1, 2, 1, 20, 35), {}),
]


def opened(path):
    video = open_source(path)
    return like_source(pixels(video), video)


@pytest.fixture
def stack(rng):
    return rng.integers(0, 65536, (6, 8, 9), np.uint16)


@pytest.mark.parametrize("seed", range(80))
def test_any_tiff_makes_the_round_trip_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    dtype, (shape, options) = np.dtype(TYPES[seed % len(TYPES)]), LAYOUTS[seed % len(LAYOUTS)]
    if dtype.kind == "f":
        array = rng.normal(0, 1000, shape).astype(dtype)
    else:
        array = rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype)
    compression = rng.choice([None, "lzw", "zlib", "zstd", "packbits", "lzma"])
    can_predict = compression not in (None, "packbits") and dtype.name[-3:] != "t64"
    options = {
        "photometric": "minisblack",
        "byteorder": rng.choice(["<", ">"]),
        "bigtiff": bool(rng.integers(2)),
        "compression": compression,
        "predictor": bool(can_predict and rng.integers(2)),
        **rng.choice([{}, {"tile": (16, 16)}, {"rowsperstrip": 3}]),
        **options,
    }
    tifffile.imwrite(tmp_path / "a.tif", array, **options)
    convert(tmp_path / "a.tif", tmp_path / "b.tif", dtype="f4", chunks=(2, 16, 24))
    with tifffile.TiffFile(tmp_path / "a.tif") as old, tifffile.TiffFile(tmp_path / "b.tif") as new:
        expected = array.astype("f4") if dtype == "f2" else array
        np.testing.assert_array_equal(new.asarray(), expected, strict=True)
        assert new.series[0].axes.lstrip("Q") == old.series[0].axes.lstrip("Q")
        assert new.pages.first.photometric == old.pages.first.photometric


@pytest.mark.parametrize("name", ["a.lsm", "a.btf", "a.stk", "a.png", "a"])
def test_a_tiff_is_known_by_its_content(tmp_path, stack, name):
    tifffile.imwrite(tmp_path / name, stack)
    np.testing.assert_array_equal(opened(tmp_path / name), stack)


def test_a_raw_photograph_is_not_taken_for_its_thumbnail(tmp_path, stack):
    tifffile.imwrite(tmp_path / "a.nef", stack[0])
    with pytest.raises(InputError, match="camera's raw"):
        open_source(tmp_path / "a.nef")


def test_pages_that_are_coded_differently_keep_their_order(tmp_path, stack):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for number, page in enumerate(stack):
            tiff.write(page, compression="lzw" if number in (2, 4) else None, metadata=None)
    np.testing.assert_array_equal(opened(tmp_path / "a.tif"), stack)


def write_set(folder, stack, planes):
    names = [f"part{n}.ome.tif" for n in range(len(stack) // planes)]
    ids = [uuid.UUID(int=n).urn for n in range(len(names))]
    data = "".join(
        f'<TiffData FirstT="{n * planes}" IFD="0" PlaneCount="{planes}">'
        f'<UUID FileName="{name}">{ids[n]}</UUID></TiffData>'
        for n, name in enumerate(names)
    )
    for name, own, part in zip(names, ids, np.split(stack, len(names)), strict=True):
        xml = (
            f'<?xml version="1.0"?><OME UUID="{own}"><Image><Pixels DimensionOrder="XYCZT" '
            f'SizeX="9" SizeY="8" SizeC="1" SizeZ="1" SizeT="6">{data}</Pixels></Image></OME>'
        )
        options = {"photometric": "minisblack", "description": xml, "metadata": None}
        tifffile.imwrite(folder / name, part, **options)
    return [folder / name for name in names]


@pytest.mark.parametrize("planes", [1, 3])
def test_an_ome_set_is_read_whole_from_any_of_its_files(tmp_path, stack, planes):
    first, *_, last = write_set(tmp_path, stack, planes)
    for file in (first, last, *[tmp_path] * (planes == 1)):
        np.testing.assert_array_equal(pixels(open_source(file))[:, 0], stack)
    before = open_source(first).fingerprint
    last.write_bytes(last.read_bytes() + b"\0")
    assert open_source(first).fingerprint != before
    last.unlink()
    with pytest.raises(InputError, match=f"lacks {last.name}"):
        open_source(first)


def test_positions_and_further_axes_are_refused_by_name(tmp_path, stack):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(stack)
        tiff.write(stack)
    with pytest.raises(InputError, match="2 series"):
        open_source(tmp_path / "a.ome.tif")
    five = np.zeros((2, 3, 2, 8, 9), "u1")
    tifffile.imwrite(tmp_path / "b.tif", five, imagej=True, metadata={"axes": "TZCYX"})
    with pytest.raises(InputError, match=r"depth \(z\) of 3"):
        open_source(tmp_path / "b.tif")


@pytest.mark.parametrize("via", [None, "between.zarr"])
def test_ome_calibration_is_kept(tmp_path, stack, via):
    stated = {"PhysicalSizeX": 325.0, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.4}
    stated |= {"TimeIncrement": 250.0, "TimeIncrementUnit": "ms"}
    metadata = {"axes": "TCYX", "Channel": {"Name": ["DAPI & µ", "GFP"]}, **stated}
    tifffile.imwrite(source := tmp_path / "a.ome.tif", stack.reshape(3, 2, 8, 9), metadata=metadata)
    assert open_source(source).info.rate == 4
    if via:
        convert(source, source := tmp_path / via)
    convert(source, tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray().reshape(stack.shape), stack)
        written = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert {key: written[key] for key in stated} == stated
    assert [channel["Name"] for channel in written["Channel"]] == ["DAPI & µ", "GFP"]


def test_imagejs_tables_only_display_the_values(tmp_path, rng):
    values = rng.integers(0, 256, (5, 2, 8, 9), np.uint8)
    table = rng.integers(0, 256, (3, 256), np.uint8)
    metadata = {"axes": "TCYX", "unit": "um", "LUTs": [table, table], "Ranges": (0, 9, 1, 8)}
    colormap = table * np.uint16(257)
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, colormap=colormap, metadata=metadata)
    convert(tmp_path / "a.tif", tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), values)
        np.testing.assert_array_equal(tiff.pages.first.colormap, colormap)
        for key in ("unit", "LUTs", "Ranges"):
            np.testing.assert_array_equal(tiff.imagej_metadata[key], metadata[key])


@pytest.mark.parametrize(
    ("mode", "compression", "shown", "error"),
    [
        ("P", "tiff_lzw", "RGB", 0),
        ("1", "group4", "L", 0),
        ("YCbCr", None, "RGB", 1),
        ("YCbCr", "jpeg", "RGB", 1),
        ("CMYK", "packbits", "CMYK", 0),
    ],
)
def test_colour_codings_are_read_as_pillow_shows_them(
    tmp_path, rng, mode, compression, shown, error
):
    image = Image.fromarray(rng.integers(0, 256, (16, 24, 3), np.uint8)).convert(mode)
    image.save(tmp_path / "a.tif", compression=compression)
    convert(tmp_path / "a.tif", tmp_path / "b.tif")
    with Image.open(tmp_path / "a.tif") as old, Image.open(tmp_path / "b.tif") as new:
        assert new.mode == shown
        expected = (old if compression else image).convert(shown)
        np.testing.assert_allclose(np.asarray(new, int), np.asarray(expected), atol=error)


@pytest.mark.parametrize("bits", [12, 16])
def test_white_is_zero_is_read_as_shown(tmp_path, stack, bits):
    stack >>= 16 - bits
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="miniswhite", bitspersample=bits)
    np.testing.assert_array_equal(opened(tmp_path / "a.tif"), 2**bits - 1 - stack)


def test_premultiplied_alpha_is_straight_inside_and_exact_on_return(tmp_path, rng):
    alpha = rng.integers(0, 256, (30, 30, 1))
    stored = np.dstack([rng.integers(0, alpha + 1, (30, 30, 3)), alpha]).astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    straight = 255.0 * stored[..., :3] / np.maximum(alpha, 1)
    np.testing.assert_allclose(opened(tmp_path / "a.tif")[..., :3], straight, atol=0.501)
    convert(tmp_path / "a.tif", tmp_path / "b.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), stored)


def test_an_intact_tiff_that_is_not_read_is_not_called_damaged(tmp_path):
    Image.new("LAB", (8, 8)).save(tmp_path / "lab.tif")
    tifffile.imwrite(tmp_path / "odd.tif", np.zeros((8, 8), "u1"))
    with tifffile.TiffFile(tmp_path / "odd.tif", mode="r+") as tiff:
        tiff.pages.first.tags["Compression"].overwrite(32809)
    for name, cause in (("lab.tif", "CIELAB"), ("odd.tif", "THUNDERSCAN")):
        with pytest.raises(InputError, match=f"is not read: .*{cause}"):
            open_source(tmp_path / name)


def test_damage_is_not_blamed_on_another_threads_file(tmp_path, stack):
    tifffile.imwrite(tmp_path / "whole.tif", stack, compression="lzw", metadata=None)
    content = (tmp_path / "whole.tif").read_bytes()
    (tmp_path / "cut.tif").write_bytes(content[: len(content) // 2])
    with ThreadPoolExecutor(4) as pool:
        tries = [pool.submit(opened, tmp_path / name) for name in ["whole.tif", "cut.tif"] * 20]
    assert [isinstance(each.exception(), InputError) for each in tries] == [False, True] * 20


@pytest.mark.parametrize("silenced", ["level", "logger", "logging"])
def test_damage_is_found_whatever_the_caller_did_to_logging(tmp_path, request, silenced):
    tifffile.imwrite(path := tmp_path / "a.tif", np.ones((20, 16, 24), "u2"), imagej=True)
    os.truncate(path, path.stat().st_size // 2)
    logger = logging.getLogger("tifffile")
    silence, quiet, usual = {
        "level": (logger.setLevel, logging.CRITICAL, logging.NOTSET),
        "logger": (lambda off: setattr(logger, "disabled", off), True, False),
        "logging": (logging.disable, logging.CRITICAL, logging.NOTSET),
    }[silenced]
    request.addfinalizer(lambda: silence(usual))
    silence(quiet)
    with pytest.raises(InputError, match="cut off"):
        open_source(path)


def test_the_callers_own_use_of_tifffile_is_still_logged(tmp_path, caplog):
    tifffile.imwrite(path := tmp_path / "a.tif", np.ones((20, 16, 24), "u2"), imagej=True)
    os.truncate(path, path.stat().st_size // 2)
    tifffile.imread(path)
    assert "ERROR" in caplog.text


def test_imagej_units_that_are_not_ascii_are_written_as_imagej_escapes_them(tmp_path):
    stated = {"axes": "TYX", "unit": "Xm", "tunit": "Xs", "finterval": 500, "Info": "37 °C"}
    tifffile.imwrite(
        path := tmp_path / "a.tif", np.ones((4, 6, 8), "u2"), imagej=True, metadata=stated
    )
    path.write_bytes(path.read_bytes().replace(b"unit=X", "unit=µ".encode("latin-1")))
    convert(path, tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert [tiff.imagej_metadata[key] for key in ("unit", "Info")] == [r"\u00B5m", "37 °C"]
    assert open_source(tmp_path / "b.tif").info.rate == open_source(path).info.rate == 2000

import struct
from contextlib import suppress

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageCms

from tests.media.driver import convert, pixels
from tvideo.errors import InputError, TVideoWarning
from tvideo.media import open_source

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><d title="Harbour" tiff:Orientation="%d"/></x:xmpmeta>'
LOSSLESS = {"quality": -1, "chroma": 444, "matrix_coefficients": 0}


def opened(path):
    return pixels(open_source(path))[0].transpose(1, 2, 0)


@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_avif_keeps_its_depth_and_alpha(tmp_path, rng, depth, channels):
    values = rng.integers(0, 2**depth, (9, 14, channels), "u1" if depth == 8 else "u2")
    content = imagecodecs.avif_encode(values, 100, bitspersample=depth, speed=10, numthreads=1)
    (tmp_path / "a.avif").write_bytes(content)
    convert(tmp_path / "a.avif", tmp_path / "b.png")
    written = np.atleast_3d(imagecodecs.imread(tmp_path / "b.png"))
    np.testing.assert_array_equal(
        np.rint(written / np.iinfo(values.dtype).max * (2**depth - 1)), values
    )


def test_heic_keeps_its_size_alpha_profile_and_tags_and_is_turned_once(tmp_path, rng):
    values, exif = rng.integers(0, 256, (21, 30, 4), np.uint8), Image.Exif()
    exif.update({274: 6, 271: "Maker"})
    notes = {"icc_profile": PROFILE, "exif": exif.tobytes(), **LOSSLESS}
    pillow_heif.encode("RGBA", (30, 21), values.tobytes(), tmp_path / "a.heic", **notes)
    convert(tmp_path / "a.heic", tmp_path / "b.png")
    with Image.open(tmp_path / "b.png") as new:
        np.testing.assert_array_equal(new, np.rot90(values, -1))
        assert (new.info["icc_profile"], dict(new.getexif())) == (PROFILE, {271: "Maker"})


def test_a_tiled_heic_is_read_whole_or_refused(tmp_path, rng):
    values, path = rng.integers(0, 256, (100, 150, 3), np.uint8), tmp_path / "a.heic"
    pillow_heif.from_bytes("RGB", (150, 100), values.tobytes()).save(path, tile_size=64, **LOSSLESS)
    np.testing.assert_array_equal(opened(path), values)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="cut off"):
        open_source(path)


def test_an_avif_is_cut_to_its_clean_aperture(tmp_path, rng):
    """The aperture takes the place of a profile, in a box of the same size."""
    values, path = rng.integers(0, 256, (16, 20), np.uint8), tmp_path / "a.avif"
    Image.fromarray(values).save(path, quality=100, speed=10, icc_profile=b"x" * 28)
    whole, content = opened(path), path.read_bytes()
    aperture = struct.pack(">8i", 10, 1, 8, 1, -3, 1, 2, 1)
    content = bytearray(content.replace(b"colrprof" + b"x" * 28, b"clap" + aperture))
    start = content.index(b"ipma") + 15
    for place in range(start, start + content[start - 1]):
        content[place] |= 0x80  # libavif demands that it be marked essential
    path.write_bytes(content)
    np.testing.assert_array_equal(opened(path), whole[6:14, 2:12])


def test_deep_heic_keeps_its_depth_and_colour_tags(tmp_path, rng):
    values = rng.integers(0, 1024, (20, 30, 3), np.uint16)
    tags = {"color_primaries": 12, "transfer_characteristics": 13, **LOSSLESS}
    pillow_heif.encode("RGB;16", (30, 20), (values << 6).tobytes(), tmp_path / "a.heic", **tags)
    convert(tmp_path / "a.heic", tmp_path / "b.png")
    np.testing.assert_array_equal(opened(tmp_path / "b.png"), np.rint(values / 1023 * 65535))
    assert b"cICP\x0c\x0d\x00\x01" in (tmp_path / "b.png").read_bytes()


@pytest.mark.parametrize("between", [".jpg", ".png", ".tif"])
def test_resolution_profile_and_xmp_pass_between_formats(tmp_path, between):
    exif = Image.Exif()
    exif[274] = 6
    notes = {"dpi": (300, 600), "xmp": XMP % 6, "icc_profile": PROFILE, "exif": exif}
    Image.new("RGB", (8, 6)).save(tmp_path / "a.jpg", **notes)
    convert(tmp_path / "a.jpg", tmp_path / f"b{between}")
    convert(tmp_path / f"b{between}", tmp_path / "c.jpg")
    with Image.open(tmp_path / "c.jpg") as new:
        assert (new.size, new.info["dpi"]) == ((6, 8), (600, 300))
        assert (new.info["xmp"], new.info["icc_profile"]) == (XMP % 1, PROFILE)


def test_a_deep_png_holds_the_profile_and_resolution(tmp_path, rng):
    values = rng.integers(0, 65536, (6, 8, 3), np.uint16)
    notes = {"iccprofile": PROFILE, "resolution": (100, 100), "resolutionunit": "centimeter"}
    tifffile.imwrite(tmp_path / "a.tif", values, **notes)
    convert(tmp_path / "a.tif", tmp_path / "b.png")
    np.testing.assert_array_equal(opened(tmp_path / "b.png"), values)
    with Image.open(tmp_path / "b.png") as new:
        assert (new.info["icc_profile"], new.info["dpi"]) == (PROFILE, (254, 254))
    with pytest.warns(TVideoWarning, match="ICC profile, resolution"):
        convert(tmp_path / "a.tif", tmp_path / "c.ppm")
    np.testing.assert_array_equal(opened(tmp_path / "c.ppm"), values)


def test_inks_are_kept_where_the_target_can_hold_them(tmp_path):
    (image := Image.new("CMYK", (16, 16), (10, 90, 170, 60))).save(source := tmp_path / "a.jpg")
    for name in ("b.jpg", "b.tif"):
        convert(source, tmp_path / name)
        with Image.open(tmp_path / name) as new:
            assert new.mode == "CMYK"
            np.testing.assert_allclose(np.asarray(new, int), image, atol=1)
    with pytest.warns(TVideoWarning, match="CMYK"):
        convert(source, tmp_path / "b.png")
    np.testing.assert_allclose(opened(tmp_path / "b.png").astype(int), image.convert("RGB"), atol=2)
    with pytest.raises(InputError, match="CMYK"):
        convert(source, tmp_path / "b.mp4")


def test_an_animated_avif_gives_every_frame(tmp_path):
    first, *rest = (Image.new("RGB", (24, 20), (level,) * 3) for level in (40, 120, 200))
    first.save(tmp_path / "a.avif", save_all=True, append_images=rest, duration=40, speed=10)
    levels = pixels(open_source(tmp_path / "a.avif")).mean((1, 2, 3))
    np.testing.assert_allclose(levels, [40, 120, 200], atol=2)


def test_further_pictures_of_a_heic_are_named(tmp_path):
    file = pillow_heif.from_bytes("L", (24, 20), bytes(480))
    file.add_frombytes("L", (24, 20), bytes(480))
    file.save(tmp_path / "a.heic")
    with pytest.warns(TVideoWarning, match="further pictures"):
        convert(tmp_path / "a.heic", tmp_path / "b.png")


@pytest.mark.parametrize(
    "options", [{"bitspersample": 12}, {"bitspersample": 16, "lossless": True}]
)
def test_a_deep_jpeg_is_refused_by_its_cause(tmp_path, options):
    (tmp_path / "a.jpg").write_bytes(imagecodecs.jpeg8_encode(np.ones((8, 8), "u2"), **options))
    with pytest.raises(InputError, match="over 8 bits"):
        open_source(tmp_path / "a.jpg")


def test_metadata_too_long_for_a_jpeg_is_named_and_the_rest_is_kept(tmp_path):
    profile, exif = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(), Image.Exif()
    exif[270] = "x" * 70_000
    Image.new("RGB", (8, 8)).save(
        tmp_path / "a.webp", xmp=b"x" * 70_000, exif=exif, icc_profile=profile
    )
    with pytest.warns(TVideoWarning, match="EXIF tags, XMP"):
        convert(tmp_path / "a.webp", tmp_path / "b.jpg")
    with Image.open(tmp_path / "b.jpg") as written:
        assert written.info["icc_profile"] == profile


@pytest.mark.parametrize("suffix", ["png", "jpg", "webp", "avif", "bmp", "tga", "pgm", "tif"])
@pytest.mark.parametrize("side", [32_768, 65_536])
def test_the_longest_side_is_written_or_refused_beforehand(tmp_path, suffix, side):
    target = tmp_path / f"a.{suffix}"
    with suppress(InputError):
        convert(np.zeros((1, side), np.uint8), target)
    if target.exists():
        assert open_source(target).frames.shape[2:] == (1, side)
    else:
        assert suffix in ("jpg", "webp", "avif", "tga")

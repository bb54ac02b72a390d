import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from tests.media.clips import clip, frames_of
from tests.media.driver import convert, pixels
from tvideo.errors import InputError, TVideoWarning
from tvideo.media import like_source, open_source


def opened(path):
    video = open_source(path)
    return like_source(pixels(video), video)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".JPG", ".tif"])
def test_exif_orientation_is_applied_once(tmp_path, rng, orientation, suffix):
    exif, source = Image.Exif(), tmp_path / f"a{suffix}"
    exif[274] = orientation
    Image.fromarray(rng.integers(0, 256, (8, 12, 3), np.uint8)).save(source, exif=exif)
    convert(source, tmp_path / "b.png")
    with Image.open(source) as old, Image.open(tmp_path / "b.png") as new:
        np.testing.assert_array_equal(ImageOps.exif_transpose(new), ImageOps.exif_transpose(old))


@pytest.mark.parametrize("form", ["gray", "ya8", "rgba", "gray16be", "rgb48be", "rgba64be"])
def test_png_is_exact(tmp_path, form):
    options = f"-vf scale=50:30,format={form},setparams=color_trc=linear"
    convert(clip(tmp_path / "a.png", options, frames=1), tmp_path / "b.png")
    (old,), (new,) = frames_of(tmp_path / "a.png"), frames_of(tmp_path / "b.png")
    assert (new.format.name, new.color_trc) == (form, old.color_trc)
    np.testing.assert_array_equal(*(f.to_ndarray(format="rgba64le") for f in (old, new)))


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((5, 8, 9), "u2", {"byteorder": ">"}),
        ((5, 8, 9), "f4", {"compression": "zlib"}),
        ((8, 9), "i2", {}),
        ((5, 8, 9, 3), "u1", {"compression": "zlib"}),
        ((5, 3, 8, 9), "u2", {"photometric": "rgb", "planarconfig": "separate"}),
        ((5, 8, 9, 6), "u1", {"photometric": "minisblack", "planarconfig": "contig"}),
        ((5, 2, 8, 9), "u2", {"imagej": True, "metadata": {"axes": "ZCYX", "spacing": 2.0}}),
    ],
)
def test_tiff_drops_into_the_originals_place(tmp_path, rng, shape, dtype, options):
    array = (rng.random(shape) * 200).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", array, resolution=(3, 3), **options)
    assert open_source(tmp_path / "a.tif").frames.shape[0] == (5 if len(shape) > 2 else 1)
    convert(tmp_path / "a.tif", tmp_path / "b.TIFF", dtype="f4", chunks=(2, 5, 5))
    with tifffile.TiffFile(tmp_path / "b.TIFF") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), array, strict=True)
        assert tiff.pages[0].resolution == (3, 3)
        assert tiff.is_imagej == ("imagej" in options)


def test_tiffs_from_other_writers(tmp_path, rng):
    array = rng.integers(0, 65536, (4, 8, 9), np.uint16)
    first, *rest = map(Image.fromarray, array)
    first.save(tmp_path / "lzw.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    for page in array:
        tifffile.imwrite(tmp_path / "appended.tif", page, append=True)
    for name in ("lzw.tif", "appended.tif"):
        np.testing.assert_array_equal(opened(tmp_path / name), array)
    deep = clip(tmp_path / "deep.tif", "-pix_fmt rgb48le -compression_algo lzw", frames=1)
    np.testing.assert_array_equal(opened(deep), frames_of(deep)[0].to_ndarray())


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
def test_cut_off_pictures_are_refused(tmp_path, rng, name):
    convert(rng.integers(0, 256, (5 if "tif" in name else 1, 64, 64), np.uint8), tmp_path / name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match="cut off"):
        open_source(tmp_path / name)


@pytest.fixture
def numbered(tmp_path):
    (folder := tmp_path / "in [1]").mkdir()
    for number in (10, 2, 1):
        Image.new("L", (8, 6), number).save(folder / f"f{number}.PNG")
    (folder / "notes.txt").write_text("not a picture")
    return folder


@pytest.mark.parametrize("pattern", ["", "*.png", "f%d.PNG"])
def test_numbered_pictures_are_in_natural_order(numbered, pattern):
    assert pixels(open_source(numbered / pattern))[:, 0, 0, 0].tolist() == [1, 2, 10]


def test_a_folder_is_written_with_the_same_names_and_never_emptied(numbered, tmp_path):
    convert(numbered, out := tmp_path / "out")
    (out / "mine.png").write_text("mine")
    with pytest.raises(InputError, match="overwrite=True"):
        convert(numbered, out)
    with pytest.warns(TVideoWarning, match="1 other"):
        convert(numbered, out, overwrite=True)
    assert {path.name for path in out.iterdir()} == {"f1.PNG", "f2.PNG", "f10.PNG", "mine.png"}
    for target in (numbered, numbered / "f%d.PNG"):
        with pytest.raises(InputError, match="overwrite the source"):
            convert(numbered / "*.png", target, overwrite=True)


def test_pictures_of_two_sizes_are_refused(numbered):
    Image.new("L", (9, 6)).save(numbered / "f5.png")
    with pytest.raises(InputError, match=r"from 8x6 to 9x6 at .*f5"):
        open_source(numbered)

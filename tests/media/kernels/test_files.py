import av
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

from tvideo.blur.kernel_arrays import as_kernel
from tvideo.errors import InputError, TVideoWarning
from tvideo.media.kernels.files import read_kernel

TAPS = np.array([[0, 10, 3], [20, 200, 40], [1, 30, 0]], np.uint8)
DEEP = np.array([[0, 100, 3], [2000, 60000, 255], [1, 300, 0]], np.uint16)


def rgb(taps):
    return np.dstack([taps] * 3)


def save_deep_png(path):
    encoder = av.CodecContext.create("png", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 3, 3, "rgb48be"
    frame = av.VideoFrame.from_ndarray(rgb(DEEP), format="rgb48be")
    path.write_bytes(b"".join(map(bytes, encoder.encode(frame) + encoder.encode(None))))


def picture(pixels, mode=None, **options):
    return lambda path: Image.fromarray(pixels).convert(mode).save(path, **options)


FILES = {
    "k.npy": (TAPS, lambda path: np.save(path, TAPS.astype(">f4"))),
    "k.MAT": (TAPS, lambda path: savemat(path, {"any": TAPS, "n": 3}, appendmat=False)),
    "k.csv": (TAPS, lambda path: np.savetxt(path, TAPS, delimiter=",")),
    "grey.PNG": (TAPS, picture(TAPS)),
    "rgb.bmp": (TAPS, picture(rgb(TAPS))),
    "palette.gif": (TAPS, picture(TAPS)),
    "opaque.png": (TAPS, picture(TAPS, "RGBA")),
    "white in alpha.png": (TAPS, picture(np.dstack([np.full_like(TAPS, 255), TAPS]))),
    "black in alpha.png": (TAPS, picture(np.dstack([0 * rgb(TAPS), TAPS]))),
    "deep.png": (DEEP, picture(DEEP)),
    "deep rgb.png": (DEEP, save_deep_png),
    "deep.ppm": (DEEP, lambda p: p.write_bytes(b"P6 3 3 65535\n" + rgb(DEEP).astype(">u2").data)),
    "deep rgb.tif": (DEEP, lambda path: tifffile.imwrite(path, rgb(DEEP), photometric="rgb")),
    "float.tif": (DEEP, lambda path: tifffile.imwrite(path, DEEP / 7)),
    "lzw.tif": (DEEP, picture(DEEP, compression="tiff_lzw")),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_exact_taps(tmp_path, name):
    taps, save = FILES[name]
    save(tmp_path / name)
    np.testing.assert_allclose(read_kernel(tmp_path / name), taps / taps.sum())


def test_a_mat_files_kernel_is_known_by_its_name(tmp_path):
    savemat(tmp_path / "k.mat", {"x": np.ones((9, 9)), "PSF": TAPS})
    with pytest.warns(TVideoWarning, match="PSF is taken"):
        np.testing.assert_allclose(read_kernel(tmp_path / "k.mat"), TAPS / TAPS.sum())


def test_a_kernel_padded_to_a_frame_is_trimmed():
    frame = np.full((1080, 1920), 1e-17)
    frame[539:542, 959:962] += TAPS
    np.testing.assert_allclose(as_kernel(frame), TAPS / TAPS.sum())


@pytest.mark.parametrize("shift", [0, -1])
def test_a_kernel_laid_out_for_an_fft_is_centred(shift):
    frame = np.roll(np.pad(TAPS, ((0, 98), (0, 125))), (shift, shift), (0, 1))
    with pytest.warns(TVideoWarning, match="corner"):
        np.testing.assert_allclose(as_kernel(frame), TAPS / TAPS.sum())


BAD_FILES = {
    "empty.csv": ("empty", lambda path: path.touch()),
    "folder": ("cannot be read", lambda path: path.mkdir()),
    "objects.npy": ("cannot be read", lambda path: np.save(path, np.array([{}]))),
    "complex.npy": ("real numbers", lambda path: np.save(path, TAPS * 1j)),
    "k.npz": ("Archives", lambda path: np.savez(path, TAPS)),
    "two.mat": (r"2 tables \(a, b\)", lambda path: savemat(path, {"a": TAPS, "b": TAPS})),
    "cut.png": ("not a picture that can be read", lambda path: path.write_bytes(b"\x89PNG\r\n")),
    "black.png": ("sums to zero", picture(0 * TAPS)),
    "negative.png": ("invert", picture(255 - np.pad(TAPS, 1))),
    "plot.png": ("channels differ", picture(np.dstack([TAPS, TAPS, 255 - TAPS]))),
    "stack.tif": ("several frames", lambda path: tifffile.imwrite(path, np.ones((5, 7, 7)))),
    "nan.txt": ("row 1, column 2", lambda path: path.write_text("1 NaN 1")),
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_bad_files_are_named_with_the_cause(tmp_path, name):
    cause, save = BAD_FILES[name]
    save(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_kernel(tmp_path / name)

"""Nothing large is allocated before a refusal for want of memory, and its amount is enough."""

import re
import tracemalloc

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import tvideo
from tests.media.clips import clip
from tests.methods.model import networks
from tvideo.errors import TooLittleMemoryError
from tvideo.media import open_source
from tvideo.media.movie import index, process
from tvideo.media.movie.encoders import choose_encoding
from tvideo.options import Options
from tvideo.runtime.routes import Transfer


def claiming(path, side):
    """A tiny GIF whose header states another size."""
    content = bytearray(clip(path, "", frames=2, size="32x32").read_bytes())
    content[6:10] = side.to_bytes(2, "little") * 2
    path.write_bytes(content)


LARGE = {
    "a.gif": lambda path: claiming(path, 9000),
    "a.png": lambda path: Image.new("1", (9000, 9000)).save(path),
    "a.tif": lambda path: tifffile.imwrite(path, np.zeros((9000, 9000), "u1"), compression="zlib"),
    "a.zarr": lambda path: zarr.create_array(path, shape=(49_000_000, 8, 8), dtype="u1"),
}


@pytest.mark.parametrize("name", LARGE)
def test_a_small_file_that_promises_much_is_refused_unread(tmp_path, monkeypatch, name):
    LARGE[name](tmp_path / name)
    monkeypatch.setattr(index, "_decode", None)  # libav's memory is not traced, nor is Pillow's
    monkeypatch.setattr(Image.Image, "convert", None)
    tracemalloc.start()
    try:
        with pytest.raises(TooLittleMemoryError, match="too little to open"):
            tvideo.restore_file(tmp_path / name, tmp_path / "b.mp4", memory="300MB")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_an_encoder_that_does_not_fit_is_not_tried_at_full_size(tmp_path, monkeypatch):
    sent, write = [], process.Ffmpeg.write

    def noting(ffmpeg, data):
        sent.append(memoryview(data).nbytes)
        write(ffmpeg, data)

    monkeypatch.setattr(process.Ffmpeg, "write", noting)
    frames = np.broadcast_to(np.uint8(0), (2, 6001, 6002, 3))
    with pytest.raises(TooLittleMemoryError):
        tvideo.save_video(frames, tmp_path / "a.mp4", memory="500MB")
    assert 0 < max(sent) < 1e6


class Started(BaseException):
    """The plan was accepted. The work itself would only cost time."""


@pytest.mark.parametrize(
    ("side", "memory", "target", "options"),
    [
        (2000, "230MB", "b.mp4", {"blur": "disk:2"}),  # refused on opening
        (1000, "260MB", "b.mp4", {"blur": "disk:2"}),  # before the analysis
        (600, "320MB", "b.mp4", {"blur": "disk:2"}),  # by the planner
        (300, "230MB", "b.zarr", {"model": "wide.onnx"}),
    ],
)
def test_the_amount_that_a_refusal_names_is_enough(
    tmp_path, monkeypatch, side, memory, target, options
):
    def run(transfer, chunks):
        if transfer.label.startswith("Restoring"):
            transfer._choose(chunks, [])
            raise Started
        plain(transfer, chunks)

    plain = Transfer.run
    monkeypatch.setattr(Transfer, "run", run)
    monkeypatch.chdir(tmp_path)
    claiming(tmp_path / "a.gif", side)
    networks.plain("wide.onnx", width=256)
    with pytest.raises(TooLittleMemoryError) as refusal:
        tvideo.restore_file("a.gif", target, memory=memory, quiet=True, **options)
    enough = re.search(r"memory\W+([\d.]+[MG]B)", str(refusal.value))[1]
    with pytest.raises(Started):
        tvideo.restore_file("a.gif", target, memory=enough, quiet=True, **options)


def test_no_smaller_frame_needs_a_larger_encoder_than_8k(monkeypatch):
    def memory(height):
        frames = np.broadcast_to(np.uint8(0), (2, height, height // 9 * 16, 3))
        return choose_encoding(open_source(frames), "mp4", Options()).memory

    monkeypatch.setattr("tvideo.media.movie.encoders.threads", lambda: 4)
    assert max(map(memory, range(720, 4320, 72))) < memory(4320) < 1.5e9

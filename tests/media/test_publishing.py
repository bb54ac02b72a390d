"""Work that is lost or damaged before the end is made again, or else nothing is published."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
import zarr

import tvideo
from tests.media.clips import CLICK, clip, frames_of, kinds_of
from tests.media.driver import convert, pixels
from tvideo.media import open_source
from tvideo.media.movie import join
from tvideo.media.movie.segment import SegmentEncoder
from tvideo.media.movie.write import MovieSink
from tvideo.media.sink import TargetSink
from tvideo.runtime import routes
from tvideo.storage.atomic import draft_in

pytestmark = pytest.mark.filterwarnings("ignore::tvideo.TVideoWarning")


def remove(file):
    file.unlink()


def cut_off(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return clip(tmp_path_factory.mktemp("source") / "a.mkv", frames=150, size="16x16", inputs=CLICK)


def write(source, target, **options):
    tvideo.convert(source, target, quiet=True, **{"chunks": (16, 16, 16), **options})
    return pixels(open_source(target))


@contextmanager
def before_the_check(action):
    def repairs(sink, plain=TargetSink.repairs):
        if isinstance(sink, MovieSink):
            sink._await_flush()
        action()
        return plain(sink)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TargetSink, "repairs", repairs)
        yield


@pytest.mark.parametrize(
    ("name", "part", "harm"),
    [
        ("b.mp4", "*/segment-50-100", remove),
        ("b.mkv", "*/segment-100-150", cut_off),
        ("b.mkv", "*/segment-0-50", flip),
        ("b.zarr", "b.zarr/video/c/3/0/0/0", remove),
        ("b.zarr", "b.zarr/video/c/9/0/0/0", cut_off),
        ("b.zarr", "b.zarr/time/c/0", remove),
        ("b.zarr", "b.zarr/extras/streams.mkv", cut_off),
        ("b", "*/pictures/000020.png", remove),
        ("b", "*/pictures/000150.png", cut_off),
    ],
)
def test_a_damaged_part_is_made_again(tmp_path, source, name, part, harm):
    with before_the_check(lambda: harm(next(tmp_path.glob(part)))):
        result = write(source, tmp_path / name)
    np.testing.assert_array_equal(result, write(source, tmp_path / "undisturbed" / name))
    if "extras" in part:
        write(tmp_path / name, tmp_path / "c.mkv")
        assert kinds_of(tmp_path / "c.mkv") == ["video", "audio"]


def test_workers_make_only_the_damaged_segment_again(tmp_path, source, client, capsys):
    with before_the_check(lambda: cut_off(next(tmp_path.glob("*/segment-50-100")))):
        tvideo.convert(source, tmp_path / "b.mp4")
    assert "saved frames 50:100 are missing or damaged" in capsys.readouterr().err
    assert len(frames_of(tmp_path / "b.mp4")) == 150


@pytest.mark.parametrize("name", ["b.npy", "b.tif"])
def test_a_cut_off_array_fails_and_leaves_the_old_target(tmp_path, source, name):
    old = write(np.zeros((2, 8, 8), "u1"), tmp_path / name)
    with (
        before_the_check(lambda: cut_off(next(tmp_path.glob("*/*.npy")))),
        pytest.raises(tvideo.TVideoError, match="incomplete"),
    ):
        write(source, tmp_path / name, overwrite=True)
    np.testing.assert_array_equal(pixels(open_source(tmp_path / name)), old)
    result = write(source, tmp_path / name, overwrite=True)
    np.testing.assert_array_equal(result, pixels(open_source(source)))


@pytest.mark.parametrize(
    ("name", "part", "cause"),
    [
        ("b.mkv", "*/segment-50-100", r"\d+ of 150 frames"),
        ("b.webp", "*/segment-50-100", r"\d+ of 150 frames"),
        ("b.mkv", "a.mkv", "an input changed"),
    ],
)
def test_damage_during_the_join_is_not_published(tmp_path, monkeypatch, source, name, part, cause):
    def harming(arguments, *rest, run=join.run, **more):
        if "concat" in arguments:
            cut_off(next(tmp_path.glob(part)))
        return run(arguments, *rest, **more)

    (tmp_path / name).write_bytes(b"old")
    monkeypatch.setattr(join, "run", harming)
    with pytest.raises(tvideo.TVideoError, match=cause):
        write(shutil.copy(source, tmp_path), tmp_path / name, overwrite=True)
    assert (tmp_path / name).read_bytes() == b"old"


def test_a_file_without_its_sound_is_not_published(tmp_path, monkeypatch, source):
    def muting(arguments, *rest, run=join.run, **more):
        silent = [*arguments[:-1], "-an", arguments[-1]]
        return run(silent if "concat" in arguments else arguments, *rest, **more)

    monkeypatch.setattr(join, "run", muting)
    with pytest.raises(tvideo.TVideoError, match="0 of 1 audio streams"):
        write(source, tmp_path / "b.mp4")
    assert not (tmp_path / "b.mp4").exists()


def test_a_segment_that_comes_out_short_is_not_kept(tmp_path, monkeypatch, source):
    frames, plain = iter(range(999)), SegmentEncoder.write
    monkeypatch.setattr(SegmentEncoder, "write", lambda *call: next(frames) == 7 or plain(*call))
    with pytest.raises(tvideo.TVideoError, match="49 of 50 frames"):
        write(source, tmp_path / "b.mp4")


@pytest.mark.parametrize("largest", [(32, 16, 16), (3, 5, 16)])
def test_a_store_resumes_in_smaller_blocks(tmp_path, monkeypatch, rng, largest):
    array, target, plan = rng.random((100, 1, 16, 16), "f4"), tmp_path / "b.zarr", routes.plan
    broken = array.copy()
    broken[70] = np.nan
    np.save(tmp_path / "a.npy", broken)
    monkeypatch.setattr("tvideo.media.watch.content_stamp", lambda _: "the same source")
    with pytest.raises(tvideo.InputError, match="NaN"):
        write(tmp_path / "a.npy", target, axes="tcyx", chunks=(64, 16, 16))

    def with_less_memory(shape, cost, budget, traffic, chunks):
        if np.greater(chunks, largest).any():
            raise tvideo.InputError("too little memory")
        return plan(shape, cost, budget, traffic, chunks)

    broken = array.copy()
    broken[:63] = np.nan  # so that the job fails if it makes these frames again
    np.save(tmp_path / "a.npy", broken)
    monkeypatch.setattr(routes, "plan", with_less_memory)
    result = write(tmp_path / "a.npy", target, axes="tcyx", chunks=largest)
    np.testing.assert_array_equal(result, array)
    assert zarr.open_array(target / "video").chunks == (largest[0], 1, *largest[1:])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "b.zarr"]


def test_an_earlier_runs_cut_off_picture_is_not_published(tmp_path, source):
    convert(source, tmp_path / "b", stop=32)
    cut_off(next(tmp_path.glob("*/pictures/000002.png")))
    with pytest.raises(tvideo.TVideoError, match="frames 0:32 were lost"):
        convert(source, tmp_path / "b")


def test_segments_of_another_ffmpeg_are_not_joined(tmp_path, monkeypatch, source):
    convert(source, tmp_path / "b.mp4", stop=112)
    monkeypatch.setattr("tvideo.media.target.version", lambda: "ffmpeg version 99")
    with pytest.warns(tvideo.TVideoWarning, match="starting again"):
        assert convert(source, tmp_path / "b.mp4") == 0


def test_a_draft_that_a_failure_left_behind_is_not_in_the_way(tmp_path):
    (tmp_path / "b.npy.tvideo-partial").mkdir()
    draft_in(tmp_path / "b.npy.tvideo-partial").touch()
    write(np.zeros((2, 8, 8), "u1"), tmp_path / "b.npy")
    assert [path.name for path in tmp_path.iterdir()] == ["b.npy"]

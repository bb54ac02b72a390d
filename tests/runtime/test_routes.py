"""Video files made by workers, or through files on disk, against those of one plain process."""

import os
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client, get_task_stream

import tvideo
from tests.media.clips import CLICK, clip, frames_of, kinds_of
from tvideo.media.movie import decode, segment, write
from tvideo.runtime import routes
from tvideo.storage.failures import Visible
from tvideo.storage.stamps import quick_stamp

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold the source")
COUNT = 160  # three segments, none of which begins at a key frame of the source
UNEVEN = "settb=1/1000,setpts='N*20+floor(N*N/40)*10+500*gt(N,54)'"
SOURCES = {
    "open-gop.mp4": "-x264-params open-gop=1:keyint=27:min-keyint=27:bframes=3:b-adapt=0",
    "open-gop.mkv": "-c:v libx265 -x265-params log-level=error:open-gop=1:keyint=27:b-adapt=0",
    "open-gop.ts": "-c:v mpeg2video -g 27 -bf 2 -q:v 3",
    "intra-refresh.mp4": "-x264-params intra-refresh=1:keyint=25",
    "uneven.mp4": f'-vf "{UNEVEN}" -fps_mode passthrough -enc_time_base 1/1000 -g 30',
}


def movie(folder, name="open-gop.mp4", options=None, frames=COUNT):
    options = f"-pix_fmt yuv420p {SOURCES[name] if options is None else options}"
    return clip(folder / name, options, frames=frames, size="64x64", inputs=CLICK)


def restore(source, target, **options):
    tvideo.restore_file(source, target, "gaussian:1", method="adaptive", noise=0.01, **options)
    return target


def assert_same_video(ours, theirs):
    assert kinds_of(ours) == kinds_of(theirs)
    for new, old in zip(frames_of(ours), frames_of(theirs), strict=True):
        assert new.time == old.time
        np.testing.assert_allclose(new.to_ndarray(), old.to_ndarray().astype(int), atol=1)


@pytest.fixture
def codecs_here(monkeypatch):
    """The decoders and encoders that this process starts, other than for its one trial frame."""
    started = []
    for module in (decode, segment):

        def noting(*arguments, plain=module.Ffmpeg, name=module.__name__, **more):
            started.append(name.rpartition(".")[2])
            return plain(*arguments, **more)

        monkeypatch.setattr(module, "Ffmpeg", noting)
    return started


@pytest.mark.parametrize("name", SOURCES)
def test_workers_give_the_frames_and_times_of_one_process(cluster, tmp_path, codecs_here, name):
    source = movie(tmp_path, name)
    job = restore if name in ("open-gop.mp4", "uneven.mp4") else tvideo.convert
    with Client(cluster):
        job(source, tmp_path / "shared.mp4", crf=0)
    assert not codecs_here
    job(source, tmp_path / "alone.mp4", crf=0)
    assert_same_video(tmp_path / "shared.mp4", tmp_path / "alone.mp4")
    assert set(codecs_here) == {"decode", "segment"}


def test_the_lossy_frames_are_those_of_one_process_too(cluster, tmp_path):
    source = movie(tmp_path)
    tvideo.convert(source, tmp_path / "alone.mp4", frames="7:")
    with Client(cluster):
        tvideo.convert(source, tmp_path / "shared.mp4", frames="7:")
    assert (tmp_path / "shared.mp4").read_bytes() == (tmp_path / "alone.mp4").read_bytes()


@pytest.mark.parametrize("name", ["out.zarr", "out.npy"])
def test_workers_decode_for_any_target(client, tmp_path, codecs_here, name):
    source = movie(tmp_path)
    tvideo.convert(source, tmp_path / name, chunks="7,40,40")
    assert tvideo.compare(source, tmp_path / name).relative_error == 0
    assert not codecs_here


def test_a_stopped_job_keeps_segments_past_a_gap(client, tmp_path, monkeypatch):
    source, target = movie(tmp_path), tmp_path / "out.mp4"
    tvideo.convert(source, whole := tmp_path / "whole.mp4")
    with monkeypatch.context() as patch:
        patch.setattr(write.MovieSink, "publish", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            tvideo.convert(source, target)
    (tmp_path / "out.mp4.tvideo-partial/segment-53-106").unlink()
    with get_task_stream(client) as tasks:
        tvideo.convert(source, target)
    assert sum(str(task["key"]).startswith("segment") for task in tasks.data) == 1
    assert target.read_bytes() == whole.read_bytes()


@pytest.mark.parametrize(
    ("case", "told", "here"),
    [
        ("raw stream", "can only be counted from its start", {"decode", "segment"}),
        ("one key frame", "2010 frames in a row", {"decode", "segment"}),
        ("salvage", "depends on where it began", {"decode", "segment"}),
        ("hidden source", "Workers cannot see memory://", {"decode", "segment"}),
        ("hidden target", "Workers cannot see memory://", {"segment"}),
        ("other ffmpeg", "this machine ffmpeg version 0", {"segment"}),
        ("short", "too few segments", {"segment"}),
    ],
)
def test_falls_back_and_says_so(
    client, tmp_path, codecs_here, capsys, monkeypatch, case, told, here
):
    source, target, count = movie(tmp_path), tmp_path / "out.mp4", COUNT
    options = {"salvage": case == "salvage", "preset": "ultrafast"}
    if case == "raw stream":
        source = clip(tmp_path / "raw.h264", frames=COUNT)
    elif case == "one key frame":
        source = movie(tmp_path, "a.mp4", "-g 9999 -preset ultrafast", count := 2010)
    elif case == "short":
        options["frames"] = slice(count := 60)
    elif case == "hidden source":
        tvideo.convert(source, source := f"memory://{tmp_path.name}/in.mp4", quiet=True)
        codecs_here.clear()
    elif case == "hidden target":
        target = f"memory://{tmp_path.name}/out.mp4"
    elif case == "other ffmpeg":
        monkeypatch.setattr(write, "version", lambda: "ffmpeg version 0")
    tvideo.convert(source, target, **options)
    messages = capsys.readouterr().err
    assert told in messages
    assert messages.count("this process encodes") == 1
    assert messages.count("this process decodes") == ("decode" in here)
    assert set(codecs_here) == here
    assert tvideo.info(target)["frames"] == count


def test_another_file_of_the_same_name_is_not_taken_for_the_source(tmp_path):
    location = tvideo.media.open_source(source := movie(tmp_path, frames=2)).frames.location
    check = Visible(location, quick_stamp(location))
    assert check() is None
    os.utime(source, (0, 0))
    assert "another file" in check()


def test_a_task_that_outlives_its_job_writes_nothing(tmp_path):
    video = tvideo.media.open_source(np.zeros((2, 16, 16, 3), np.uint8))
    options, frame = tvideo.options.Options(), np.zeros((3, 16, 16), np.uint8)
    with tvideo.media.open_target(tmp_path / "a.mp4", video, options, job="1", dtype="u1") as sink:
        late = sink.segment_writer(slice(0, 2))
    with tvideo.media.open_target(tmp_path / "a.mp4", video, options, job="2", dtype="u1"):
        with pytest.raises(tvideo.TVideoError, match="removed or replaced"), late(tmp_path) as put:
            put([frame, frame])
        assert not list(tmp_path.rglob("segment-*"))


def short_of_memory(*_):
    raise tvideo.InputError("too little memory")


@pytest.mark.parametrize("where", ["here", "workers"])
def test_frames_that_wait_on_disk_give_the_same_video(request, tmp_path, monkeypatch, where):
    source, options = movie(tmp_path, frames=110), {"crf": 0, "chunks": "32,40,64"}
    plain = restore(source, tmp_path / "plain.mp4", **options)
    monkeypatch.setattr(routes._Streamed, "plan", short_of_memory)
    if where == "workers":
        request.getfixturevalue("client")
        run = routes._OnWorkers.run
        monkeypatch.setattr(
            routes._OnWorkers, "run", lambda route, plan: run(replace(route, on_disk=True), plan)
        )
    assert_same_video(restore(source, tmp_path / "spooled.mp4", **options), plain)


def test_a_store_is_filled_from_frames_on_disk(tmp_path, monkeypatch):
    source = movie(tmp_path, frames=30)
    monkeypatch.setattr(routes._Streamed, "plan", short_of_memory)
    tvideo.convert(source, tmp_path / "out.zarr", chunks="7,40,40")
    np.testing.assert_array_equal(*map(tvideo.open_video, (source, tmp_path / "out.zarr")))

"""What passes between tvideo and ffmpeg: no text from a file, and few launches."""

import errno
import subprocess
from pathlib import Path
from unittest.mock import Mock

import dask
import numpy as np
import pytest

from tests.media.clips import CLICK, clip, ffmpeg, frames_of
from tests.media.driver import convert, pixels
from tvideo.errors import TVideoError
from tvideo.media import open_source
from tvideo.media.movie.process import Ffmpeg, FfmpegError, run

BT709 = "-vf scale=out_color_matrix=bt709,format=yuv420p"
WORDS = "color_range:pc color_space:bt470bg"


@pytest.fixture
def launches(monkeypatch):
    commands, popen = [], subprocess.Popen

    def counting(command, *arguments, **options):
        if "ffmpeg" in Path(command[0]).name:
            commands.append(command)
        return popen(command, *arguments, **options)

    monkeypatch.setattr(subprocess, "Popen", counting)
    return commands


@pytest.mark.parametrize("where", ["title", "name", "chapters"])
def test_text_in_a_file_is_not_taken_for_ffmpegs(tmp_path, where):
    plain = clip(tmp_path / "a.mkv", BT709, frames=3)
    chapter = "[CHAPTER]\nTIMEBASE=1/10000\nSTART={0}\nEND={1}\ntitle=part {0}\n".format
    text = "".join(chapter(n, n + 1) for n in range(400)) if where == "chapters" else ""
    title = f"title={WORDS}\\\n[warning] corrupt decoded frame\n" if where == "title" else ""
    (tmp_path / "m.txt").write_text(f";FFMETADATA1\n{title}{text}")
    path = tmp_path / (f"{WORDS}.mkv" if where == "name" else "b.mkv")
    video = open_source(ffmpeg("-i a.mkv -i m.txt -map 0 -map_metadata 1 -c copy", path))
    assert (video.info.matrix, video.info.range) == ("bt709", "tv")
    np.testing.assert_array_equal(pixels(video), pixels(open_source(plain)))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (None, "cannot be run"),
        ("exit 0", "does not answer as ffmpeg"),
        ("echo '[info] ffmpeg version 4.4.2-0ubuntu0 Copyright' >&2; exit 1", "4.4, .* too old"),
    ],
)
def test_a_wrong_ffmpeg_is_blamed_and_not_the_video(tmp_path, monkeypatch, script, cause):
    source, program = clip(tmp_path / "a.mp4", frames=2), tmp_path / "program"
    if script:
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(program))
    for target in ("b.npy", "b.mp4"):
        with pytest.raises(TVideoError, match=f"{cause}.*IMAGEIO_FFMPEG_EXE"):
            convert(source, tmp_path / target)


@pytest.mark.filterwarnings("ignore:.*16 bits")
@pytest.mark.parametrize("codec", [None, "libx265"])
def test_narrow_deep_frames_are_encoded(tmp_path, codec):
    array = np.random.default_rng(0).integers(0, 2**16, (20, 48, 48, 3), np.uint16)
    convert(array, tmp_path / "a.mp4", codec=codec)
    frames = frames_of(tmp_path / "a.mp4")
    assert (len(frames), frames[0].format.components[0].bits) == (20, 10)


def test_a_conversion_takes_a_trial_a_decoder_an_encoder_and_a_join(tmp_path, launches):
    source = clip(tmp_path / "a.mp4", inputs=CLICK)
    launches.clear()
    open_source(source)
    assert not launches
    convert(source, tmp_path / "b.mp4")
    assert len(launches) == 4


@pytest.mark.parametrize("name", ["a.mp4", "a.ts"])
def test_scattered_runs_take_one_launch(tmp_path, launches, name):
    video = open_source(clip(tmp_path / name, "-pix_fmt yuv420p -g 10", frames=100))
    whole, numbers = pixels(video), [2, 3, 4, 28, 29, 30, 31, 60, 61, 75, 97, 98, 99]
    launches.clear()
    stills = dask.compute(*video.frames.stills(numbers, video.frames.whole_frame))
    np.testing.assert_array_equal(np.concatenate(stills), whole[numbers])
    assert len(launches) == 1


def test_a_format_that_only_ffmpeg_decodes_is_read(tmp_path):
    path = clip(tmp_path / "a.webp", "-lossless 1 -pix_fmt bgra", frames=4)
    truth = pixels(open_source(clip(tmp_path / "a.mkv", "-c:v ffv1 -pix_fmt bgr0", frames=4)))
    video = open_source(path)
    np.testing.assert_array_equal(pixels(video), truth)
    np.testing.assert_allclose(video.times, np.arange(4) * 0.04)


@pytest.mark.parametrize(
    ("complaint", "cause"),
    [
        ("No such filter: 'zscale'", "built without the filter zscale"),
        ("Unknown decoder 'libvpx'", "built without the decoder libvpx"),
        ("Error while filtering: Cannot allocate memory", "ran short of memory"),
    ],
)
def test_what_ffmpeg_or_the_machine_lacks_is_not_damage(tmp_path, monkeypatch, complaint, cause):
    video, program = open_source(clip(tmp_path / "a.mp4", frames=2)), tmp_path / "program"
    lines = f"[info] ffmpeg version 8.0\n[AVFilterGraph @ 0x1] [error] {complaint}"
    program.write_text(f'#!/bin/sh\necho "{lines}" >&2\nexit 8\n')
    program.chmod(0o755)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(program))
    with pytest.raises(TVideoError, match=cause) as raised:
        pixels(video)
    assert "damaged" not in str(raised.value)


def test_long_values_stay_off_the_command_line(tmp_path, launches):
    title, graph = "é, x=1; " * 20_000 + "end", "nullsrc=s=16x16:d=0.04" + ",null" * 300
    output = ["-metadata", f"title={title}", "-metadata:s:0", f"title={title}"]
    run(["-filter_complex", graph, *output, tmp_path / "a.mkv"])
    (command,) = launches
    assert len(" ".join(command)) < 2000
    assert not Path(command[command.index("-/filter_complex") + 1]).exists()
    info = open_source(tmp_path / "a.mkv").info
    assert info.tags["title"] == info.picture_tags["title"] == title


def test_a_closed_pipe_as_windows_reports_it_gives_ffmpegs_complaint():
    with Ffmpeg(["-no_such_option", 1]) as process:
        pipe, invalid = process.stdin, OSError(errno.EINVAL, "Invalid argument")
        process.stdin = Mock(write=Mock(side_effect=invalid), close=pipe.close)
        with pytest.raises(FfmpegError, match="no_such_option"):
            process.write(b"frame")

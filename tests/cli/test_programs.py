"""Jobs that a program runs: batches, pipes, progress, and targets that need no work."""

import json
import logging
import signal
import subprocess
import sys
import time

import fsspec
import numpy as np
import pytest

import tvideo
from tests.media.clips import clip, ffmpeg
from tests.processes import command, wait_until
from tests.s3 import s3_bucket  # noqa: F401
from tests.scenes import decode, encode, pan, through_lens
from tvideo.blur import psf
from tvideo.cli import run
from tvideo.errors import TooLittleMemoryError
from tvideo.runtime import progress, routes

BLUR = ["--blur", "disk:2", "--method", "adaptive"]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def soft(count=6, seed=0):
    return through_lens(pan(count, 52, 68, seed=seed), psf.disk(2))[0]


@pytest.mark.parametrize("storage", ["folder", "s3"])
def test_a_batch_goes_past_a_bad_file_and_resumes_after_a_kill(tmp_path, request, capsys, storage):
    (tmp_path / "takes").mkdir()
    (tmp_path / "takes/a-bad.npy").write_text("no video")
    (tmp_path / "takes/notes.txt").write_text("no source")
    for seed, name in enumerate("bcde"):
        np.save(f"takes/{name}.npy", soft(6 if name == "b" else 30, seed))
    source, to = "takes", str(tmp_path / "out")
    if storage == "s3":
        source, to = (f"{request.getfixturevalue('s3_bucket')}/batch/{n}" for n in ("in", "out"))
    files = fsspec.url_to_fs(to, use_listings_cache=False)[0]
    if storage == "s3":
        files.put("takes/", source, recursive=True)
    call = ["batch", source, "--to", to, *BLUR, "--report", f"{to}/summary.json"]
    with command(*call, "--chunks", "4,99,99") as process:
        wait_until(lambda: files.exists(f"{to}/b.npy"), process)
        process.send_signal(signal.SIGKILL)

    assert run([*call, "--json"]) == 1
    summary = json.loads(capsys.readouterr().out)
    assert summary == json.loads(files.cat_file(f"{to}/summary.json"))
    assert [each["status"] for each in summary["files"][:2]] == ["failed", "skipped"]
    assert (summary["ok"], summary["failed"]) == (False, 1)
    assert summary["restored"] > 0
    assert len(files.ls(to)) == 5
    alone = tvideo.restore(np.load("takes/d.npy"), "disk:2", method="adaptive", quiet=True)
    assert tvideo.compare(f"{to}/d.npy", alone.video, quiet=True).psnr > 80

    call[1] = f"{source}/[b-e]*"
    assert run(call) == 0
    assert capsys.readouterr().out == "0 restored, 4 skipped, 0 failed.\n"


def test_a_batch_shares_a_cluster_and_names_the_source_of_each_event(client):
    for name in "ab":
        encode(soft(), f"{name}.mp4")
    events = []
    summary = tvideo.batch("*.mp4", "out", "disk:2", method="adaptive", progress=events.append)
    assert (summary.ok, summary.restored) == (True, 2)
    assert {event["source"][-5:] for event in events if event["phase"] == "restoring"} == {
        "a.mp4",
        "b.mp4",
    }
    assert [events[-1][key] for key in ("phase", "done", "total")] == ["batch", 2, 2]


def test_a_clip_that_does_not_fit_beside_others_runs_alone_with_its_own_method(monkeypatch):
    for name in "ab":
        np.save(f"{name}.npy", soft(2))
    plan, budgets = routes.plan, []

    def needing_much(shape, cost, budget, *rest):
        budgets.append(budget.limit)
        if budget.limit < 2e9:
            raise TooLittleMemoryError("Too little.")
        return plan(shape, cost, budget, *rest)

    monkeypatch.setattr(routes, "plan", needing_much)
    summary = tvideo.batch("?.npy", "out", "disk:2", memory="2GB", quiet=True)
    assert min(budgets) < 2e9
    assert [each.report.method for each in summary.files] == ["learned"] * 2


@pytest.mark.parametrize(
    ("sources", "to", "cause"),
    [
        (["one", "two"], "out", "would both be written to"),
        (["*/*.mov"], "out", "matches no video"),
        (["empty"], "out", "holds no video"),
        (["one"], "one", "holds the source"),
        (["-"], "out", "need names"),
    ],
)
def test_a_batch_that_cannot_work_is_refused_before_any_of_it(tmp_path, capsys, sources, to, cause):
    for name in ("one", "two", "empty"):
        (tmp_path / name).mkdir()
    for name in ("one", "two"):
        np.save(f"{name}/take.npy", soft(2))
    assert run(["batch", *sources, "--to", to]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_file_with_nothing_to_undo_is_copied_unless_it_must_be_encoded(tmp_path):
    source = encode(pan(8, 48, 64), tmp_path / "in.mp4", "-crf 12")
    report = tvideo.restore_file(source, "out.mp4", quiet=True)
    assert (tmp_path / "out.mp4").read_bytes() == source.read_bytes()
    assert (report.output, "copied" in str(report)) == ("copied", True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.mp4", "out.mp4"]
    for name, options in [("a.mkv", {}), ("b.mp4", {"crf": 30}), ("c.mp4", {"frames": ":4"})]:
        said = str(tvideo.restore_file(source, name, "none", quiet=True, **options))
        assert "encoded again" in said
        assert "unchanged" not in said


@pytest.mark.parametrize("name", ["out.npy", "out.zarr"])
def test_only_a_finished_target_is_skipped(tmp_path, name):
    np.save("in.npy", soft(2))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "in.npy").read_bytes()[:999])
    assert tvideo.restore_file("in.npy", name, "none", skip_existing=True)
    assert tvideo.restore_file("in.npy", name, "disk:2", skip_existing=True) is None
    assert run(["convert", "in.npy", name, "--skip-existing"]) == 0
    for target in ("cut.npy", "in.npy"):
        assert run(["restore", "in.npy", target, "--skip-existing"]) == 2


def test_json_progress_leaves_nothing_else_on_stderr(capsys):
    np.save("in.npy", soft())
    call = ["restore", "in.npy", "out.npy", "--method=tv", "--scratch=x", "--progress", "json"]
    assert (run(call), run(call)) == (0, 2)
    events = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    assert all(event.keys() >= {"phase", "done", "total"} for event in events)
    steps = {(event["phase"], event["done"]) for event in events}
    assert steps >= {("warning", 0), ("looking", 6), ("restoring", 0), ("restoring", 6)}
    assert "add --overwrite" in events[-1]["message"]


def test_logging_gets_records_even_when_quiet(caplog, capsys):
    with caplog.at_level(logging.INFO, "tvideo"):
        tvideo.restore(soft(), method="adaptive", quiet=True)
    assert {message.split()[0] for message in caplog.messages} >= {"Looking:", "Blur", "Restoring:"}
    assert capsys.readouterr() == ("", "")


def test_a_log_is_not_silent_while_one_long_step_runs(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE_SECONDS", 0.01)

    def await_line(text):
        deadline = time.monotonic() + 30
        while text not in capsys.readouterr().err:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    with progress.reporting(None, quiet=False):
        await_line("Still working")
        with progress.progress_bar("Writing", 9, quiet=False):
            await_line("Writing: 0 of 9 frames")


def piped(*arguments, **settings):
    call = [sys.executable, "-m", "tvideo", *arguments]
    return subprocess.run(call, capture_output=True, timeout=240, **settings)


def test_it_stands_between_two_ffmpegs(tmp_path):
    source = encode(soft(), tmp_path / "in.y4m", "-vf setsar=4/3 -r 30000/1001")
    done = piped("restore", "-", "-", *BLUR, input=source.read_bytes())
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(b"YUV4MPEG2 W64 H48 F30000:1001 Ip A4:3 C420")
    assert [path.name for path in tmp_path.iterdir()] == ["in.y4m"]
    (tmp_path / "out.y4m").write_bytes(done.stdout)
    tvideo.restore_file(source, "file.mp4", "disk:2", method="adaptive", crf=0, quiet=True)
    np.testing.assert_array_equal(decode("out.y4m"), decode("file.mp4"))


def test_deep_fields_go_down_a_pipe_and_other_input_is_refused(tmp_path):
    source = clip(tmp_path / "in.mkv", "-vf setfield=bff -pix_fmt yuv422p10le -c:v ffv1", frames=3)
    (tmp_path / "out.y4m").write_bytes(piped("convert", source, "-").stdout)
    facts = tvideo.info(ffmpeg("-i out.y4m -c:v ffv1", tmp_path / "out.mkv"))
    assert [facts[n] for n in ("frames", "pixel_format", "interlaced")] == [3, "yuv422p10le", "bff"]
    refused = piped("info", "-", input=source.read_bytes())
    assert (refused.returncode, b"not YUV4MPEG" in refused.stderr) == (2, True)

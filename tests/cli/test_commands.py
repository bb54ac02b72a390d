import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.scenes import as_bytes, decode, encode, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.cli import run

BLURRED, SHARP = through_lens(pan(9, 134, 166), psf.disk(3))


@pytest.fixture(scope="module")
def movie(tmp_path_factory):
    return encode(BLURRED, tmp_path_factory.mktemp("commands") / "in.mp4", "-crf 12").read_bytes()


@pytest.fixture
def tvideo(tmp_path, monkeypatch, capsys, movie):
    """Runs a command beside in.npy and in.mp4; returns its output, or else its error."""
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", as_bytes(BLURRED))
    Path("in.mp4").write_bytes(movie)

    def command(line, status=0):
        outcome = run(line.split() if isinstance(line, str) else line)
        out, err = capsys.readouterr()
        assert outcome == status, err
        return err if status else out

    return command


def test_help_does_not_import_the_numerical_stack():
    program = (
        "import sys; from tvideo.cli import run; run(['restore', '--help']); print(*sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "--strength" in printed
    assert not {"numpy", "scipy", "dask", "xarray", "zarr"} & set(printed.split())


@pytest.mark.parametrize("options", ["", "--blur disk:3 --method golub-kahan", "--workers 2"])
def test_restore_makes_a_video_sharper(tvideo, options):
    tvideo(f"restore in.mp4 out.mp4 --report report.json {options}")
    assert psnr(decode("out.mp4"), SHARP) > psnr(decode("in.mp4"), SHARP) + 1.5
    report = json.loads(Path("report.json").read_text())
    assert float(report["blur"].removeprefix("disk:")) == pytest.approx(3, rel=0.15)
    assert 0.3 < report["noise"] / np.std(decode("in.mp4") / 255 - BLURRED) < 1.3
    assert 1e-4 < report["weight"] < 1
    assert {path.name for path in Path().iterdir()} == {
        "in.npy",
        "in.mp4",
        "out.mp4",
        "report.json",
    }


def test_degrade_restore_and_compare(tvideo):
    np.save("sharp.npy", SHARP)
    tvideo("degrade sharp.npy soft.npy --blur gaussian:2 --noise 1/255")
    tvideo("restore soft.npy out.npy --blur gaussian:2")
    assert np.load("out.npy").shape == SHARP.shape
    before, after = (
        json.loads(tvideo(f"compare {n}.npy sharp.npy --json")) for n in ("soft", "out")
    )
    assert after["psnr"] > before["psnr"] + 2
    assert json.loads(tvideo("compare sharp.npy sharp.npy --json"))["psnr"] is None
    assert "SSIM 1.0000" in tvideo("compare sharp.npy sharp.npy")


def test_convert_and_info(tvideo):
    tvideo("convert in.mp4 store.zarr --frames 2:6")
    facts = json.loads(tvideo("info store.zarr --json"))
    assert (facts["frames"], facts["width"], facts["height"], facts["fps"]) == (4, 160, 128, 25)
    assert "h264" in tvideo("info in.mp4")


def test_the_estimate_can_be_pasted(tvideo):
    found = json.loads(tvideo("estimate in.npy --json"))
    assert (found["kind"], found["size"]) == ("disk", pytest.approx(3, rel=0.15))
    assert f"--blur {found['blur']}" in tvideo("estimate in.npy")
    tvideo(f"restore in.npy out.npy --blur {found['blur']}")
    assert psnr(np.load("out.npy"), SHARP) > psnr(BLURRED, SHARP) + 3


@pytest.mark.parametrize(("blur", "rows"), [("auto", 3), ("none", 3), ("kernel.npy", 1)])
def test_preview_draws_a_sheet(tvideo, blur, rows):
    np.save("kernel.npy", psf.disk(3))
    tvideo(f"preview in.mp4 sheet.png --blur {blur}")
    width, height = Image.open("sheet.png").size
    assert width > 4 * 160
    assert height // 150 == rows


def test_demo_improves_its_scene_and_overwrites_nothing(tvideo):
    assert "before-after.png" in tvideo("demo shown")
    figures = json.loads(Path("shown/figures.json").read_text())
    assert figures["restored"]["psnr"] > figures["blurred"]["psnr"] + 3
    assert decode("shown/restored.mp4").shape == decode("shown/sharp.mp4").shape
    assert "--overwrite" in tvideo("demo shown", status=2)


def test_awkward_names_are_files(tvideo):
    Path("in.mp4").rename("-12:30 é 'x' 100%.MP4")
    tvideo(["restore", "-12:30 é 'x' 100%.MP4", "-out.mp4", "--blur", "disk:3", "--frames", "-4:"])
    assert len(decode(Path("-out.mp4").absolute())) == 4


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("restore missing.mp4 out.mp4", "missing.mp4"),
        ("restore in.mp4", "Missing argument 'TARGET'"),
        ("restore in.mp4 out.mp4 --blurr disk:3", "--blur"),
        ("restore in.mp4 out.mp4 --blur gausian:2", "did you mean gaussian"),
        ("restore in.mp4 out.mp4 --strength many", "--strength cannot be"),
        ("restore in.mp4 out.mp4 --channel-mix 1,2", "one weight for each channel"),
        ("restore in.mp4 out.mp4 --blur disk:3 --memory 100MB", "give --memory"),
        ("restore in.mp4 out.mp4 --workers 4 --memory 1GB", "fewer --workers"),
        ("restore in.mp4 out.mp4 --scheduler in.mp4", "no scheduler file"),
        ("restore in.mp4 in.npy", "--overwrite"),
        ("restore in.mp4 in.mp4 --overwrite", "overwrite the source"),
        ("restore in.mp4 out.mp4 --report in.npy", "--overwrite"),
        ("restore in.mp4 out.mp4 --report in.mp4 --overwrite", "name another file"),
        ("restore in.mp4 out.mp4 --report no/such/report.json", "writable folder"),
        ("preview in.mp4 peek.pdf", "end the name with"),
        ("preview in.mp4 in.npy", "--overwrite"),
        ("preview in.mp4 in.mp4 --overwrite", "overwrite the source"),
        ("degrade in.mp4 out.mp4 --blur auto", "name one"),
    ],
)
def test_a_wrong_call_is_one_line_and_loses_nothing(tvideo, line, complaint):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    message = tvideo(line, status=2)
    assert complaint in message
    assert len(message.splitlines()) == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before

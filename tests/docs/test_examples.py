"""The examples in the README, the guide and the toolbox, and the names and links in all docs."""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import tvideo
from tests.scenes import decode, encode, pan, psnr, through_lens
from tvideo.blur import psf
from tvideo.cli.commands import tvideo as commands
from tvideo.options import Options

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.fixture
def sharp(tmp_path, monkeypatch):
    """The original of blurred.mp4, which lies in the working folder."""
    monkeypatch.chdir(tmp_path)
    blurred, original = through_lens(pan(12, 158, 208), psf.disk(4))
    encode(blurred, "blurred.mp4", "-crf 14")
    return original


def test_the_readmes_commands_run(sharp):
    lines = "".join(examples("README.md", "sh")).splitlines()
    calls = [line for line in lines if line.startswith("tvideo ")]  # .ci/run does the installing
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", "\n".join(calls)], env={**os.environ, "PATH": path}, check=True)
    assert psnr(decode("better.mp4"), sharp) > psnr(decode("blurred.mp4"), sharp) + 2


def test_the_readmes_python_runs(sharp):
    exec("".join(examples("README.md", "python")), {})
    assert tvideo.compare("better.zarr", sharp).psnr > tvideo.compare("blurred.mp4", sharp).psnr + 2


def test_the_guides_commands_are_well_formed():
    """Running them on the demo's footage would take minutes, so they are only parsed."""
    lines = "".join(examples("docs/guide.md", "sh")).splitlines()
    calls = [shlex.split(line)[1:] for line in lines if line.startswith("tvideo ")]
    assert calls
    known = {field.name for field in fields(Options)}
    for name, *arguments in calls:
        given = commands.commands[name].make_context(name, arguments).params
        Options.from_keywords({key: value for key, value in given.items() if key in known})


def test_the_guides_operator_fills_in_dead_pixels(sharp):
    encode(sharp[:1], "sharp.mp4", "-crf 14")
    exec("".join(examples("docs/guide.md", "python")), {})
    assert tvideo.compare("filled.png", "sharp.mp4").psnr > 25


def test_the_toolbox_examples_run():
    names = {}
    exec("".join(examples("docs/toolbox.md", "python")), names)
    assert names["result"].steps > 0


def test_the_reference_names_every_command_flag_and_function():
    reference = (ROOT / "docs" / "reference.md").read_text()
    flags = {name for c in commands.commands.values() for flag in c.params for name in flag.opts}
    names = [*(f"tvideo {name}" for name in commands.commands), *tvideo.__all__]
    names += [flag for flag in flags if flag.startswith("--")]
    assert [name for name in names if f"`{name}" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]

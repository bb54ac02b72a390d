import pickle
from dataclasses import fields

import numpy as np
import pytest

import tvideo
from tvideo import InputError, TVideoWarning
from tvideo.cli import run
from tvideo.options import Options, flag
from tvideo.spelling import command_line, spelled


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("add --overwrite to replace it.", "add overwrite=True to replace it."),
        ("use --boundary zero or --method gmres.", 'use boundary="zero" or method="gmres".'),
        ("try --method golub-kahan, which", 'try method="golub-kahan", which'),
        ("such as --blur motion:9.5,30.", 'such as blur="motion:9.5,30".'),
        ("give --blur to sharpen it", "give `blur` to sharpen it"),
        ("give --memory 1.2GB or fewer --workers.", 'give memory="1.2GB" or fewer `workers`.'),
        ("--crf 60 is too high", "crf=60 is too high"),
        ("or add --frames 0:1.", 'or add frames="0:1".'),
        ("--codec, --crf and --channel-mix are", "`codec`, `crf` and `channel_mix` are"),
        ("`dask scheduler --scheduler-file`", "`dask scheduler --scheduler-file`"),
        ("a--quiet /--quiet --quiet.mp4", "a--quiet /--quiet --quiet.mp4"),
    ],
)
def test_python_reads_keywords_and_the_command_flags(written, read):
    for message in (InputError(written), TVideoWarning(written)):
        message = pickle.loads(pickle.dumps(message))  # as from a worker
        assert str(message) == read
        with command_line():
            assert str(message) == written


def test_every_option_has_a_keyword():
    for field in fields(Options):
        assert spelled(flag(field.name)) in (f"`{field.name}`", f"{field.name}=True")


def test_a_files_name_is_never_rewritten(tmp_path, capsys):
    folder = tmp_path / "tried --method tv"
    folder.mkdir()
    source, target = folder / "a.npy", folder / "add --overwrite to b.npy"
    for file in (source, target):
        np.save(file, np.zeros((8, 8)))
    with pytest.raises(InputError) as refusal:
        tvideo.convert(source, target)
    assert str(refusal.value) == f"{target} exists; add overwrite=True to replace it."
    assert run(["convert", str(source), str(target)]) == 2
    assert f"{target} exists; add --overwrite to replace it." in capsys.readouterr().err


def test_nor_is_a_name_found_in_a_folder(tmp_path):
    (tmp_path / "take --crf 1.png").write_text("no picture")
    with pytest.raises(InputError, match=r"take --crf 1\.png"):
        tvideo.info(tmp_path)


def test_nor_is_a_wrong_value():
    with pytest.raises(InputError, match="`method` cannot be 'tv --strength 2'"):
        tvideo.restore(np.zeros((8, 8)), method="tv --strength 2")

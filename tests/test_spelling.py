import pickle

import numpy as np
import pytest

import tvideo
from tvideo import InputError, TVideoWarning
from tvideo.cli import run
from tvideo.spelling import command_line, flag


@pytest.mark.parametrize(
    ("marked", "written", "read"),
    [
        (flag("overwrite", True), "--overwrite", "overwrite=True"),
        (flag("method", "golub-kahan"), "--method golub-kahan", 'method="golub-kahan"'),
        (flag("blur", "motion:9.5,30"), "--blur motion:9.5,30", 'blur="motion:9.5,30"'),
        (flag("channel_mix"), "--channel-mix", "`channel_mix`"),
        (flag("memory", "1.2GB"), "--memory 1.2GB", 'memory="1.2GB"'),
        (flag("crf", 60), "--crf 60", "crf=60"),
        ("--method tv", "--method tv", "--method tv"),
    ],
)
def test_python_reads_keywords_and_the_command_flags(marked, written, read):
    for kind in (InputError, TVideoWarning):
        message = pickle.loads(pickle.dumps(kind(f"Give {marked}.")))  # as from a worker
        assert str(message) == f"Give {read}."
        with command_line():
            assert str(message) == f"Give {written}."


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

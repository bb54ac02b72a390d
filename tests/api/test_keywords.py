import inspect
import warnings
from dataclasses import fields

import numpy as np
import pytest

import tvideo
from tvideo import InputError, TVideoWarning, algebra, krylov
from tvideo.cli import run
from tvideo.cli.commands import tvideo as commands
from tvideo.options import Options

VIDEO = np.random.default_rng(0).random((2, 24, 24, 3))
WRITERS = {
    "convert": lambda **options: tvideo.convert(VIDEO, "kept.npy", **options),
    "save_video": lambda **options: tvideo.save_video(VIDEO, "kept.npy", **options),
    "degrade_file": lambda **options: tvideo.degrade_file(VIDEO, "kept.npy", "disk:1", **options),
    "restore_file": lambda **options: tvideo.restore_file(VIDEO, "kept.npy", "none", **options),
    "report": lambda **options: tvideo.restore_file(VIDEO, "b.npy", report="kept.npy", **options),
    "preview": lambda **options: tvideo.preview(VIDEO, "before-after.png", "none", **options),
    "demo": lambda **options: tvideo.demo(".", **options),
}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("value", ["no", "False", "0", "off", "never", 2, [False]])
@pytest.mark.parametrize("writer", WRITERS)
def test_only_a_yes_overwrites(writer, value, tmp_path):
    kept = [tmp_path / "kept.npy", tmp_path / "before-after.png"]
    for file in kept:
        file.write_text("mine")
    with pytest.raises(InputError, match="overwrite"):
        WRITERS[writer](overwrite=value)
    assert [file.read_text() for file in kept] == ["mine", "mine"]


@pytest.mark.parametrize("value", [True, np.True_, 1, "yes", "True"])
def test_a_yes_overwrites(value):
    np.save("kept.npy", 1 - VIDEO)
    WRITERS["convert"](overwrite=value)
    np.testing.assert_array_equal(np.load("kept.npy"), VIDEO)


@pytest.mark.parametrize("name", ["overwrite", "quiet", "salvage"])
def test_a_switch_means_what_it_says(name):
    assert getattr(Options(**{name: "no"}), name) is False
    assert getattr(Options(**{name: "yes"}), name) is True


@pytest.mark.parametrize("function", ["info", "open_video"])
def test_functions_that_only_open_check_their_switch(function):
    with pytest.raises(InputError, match="`salvage` cannot be 'perhaps'"):
        getattr(tvideo, function)(VIDEO, salvage="perhaps")


def test_the_toolboxs_switches_mean_what_they_say(rng):
    a = rng.normal(size=(4, 2, 3))
    assert algebra.tsvd(a, full="no").u.shape == algebra.tqr(a, full="no").q.shape == (4, 2, 3)
    problem = np.diag([1, 0.1, 0.01]), np.ones(3)
    assert krylov.gcv(*problem, capped="no").weights[-1] == pytest.approx(1)
    with pytest.raises(InputError, match="`full` cannot be 'perhaps'"):
        algebra.tqr(a, full="perhaps")


@pytest.mark.parametrize(
    ("function", "arguments", "options"),
    [
        ("convert", ["a.npy"], {"method": "tv"}),
        ("save_video", ["a.npy"], {"noise": 0}),
        ("degrade", ["disk:1"], {"strength": 3}),
        ("degrade", ["disk:1"], {"seed": 3}),
        ("degrade_file", ["a.npy", "disk:1"], {"scratch": "work"}),
        ("compare", [VIDEO], {"crf": 20}),
        ("estimate", [], {"noise": 0.1}),
        ("restore", ["none"], {"codec": "ffv1"}),
        ("restore", ["none"], {"overwrite": True}),
        ("restore", ["none"], {"scratch": "work"}),
        ("restore", ["disk:1"], {"shutter": 180}),
        ("restore_file", ["a.npy", "none"], {"seed": 1}),
    ],
)
def test_an_option_with_no_effect_is_one_warning_at_the_call(function, arguments, options):
    (name,) = options
    with pytest.warns(TVideoWarning, match=f"`{name}` has no effect") as caught:
        getattr(tvideo, function)(VIDEO, *arguments, **options)
    assert [each.filename for each in caught if each.category is TVideoWarning] == [__file__]


def test_options_that_act_or_ask_for_nothing_are_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", TVideoWarning)
        tvideo.degrade(VIDEO, "disk:1", noise=0.1, seed=3, method=None, overwrite=False)


def test_the_command_warns_with_flags(capsys):
    np.save("a.npy", VIDEO)
    assert run(["degrade", "a.npy", "b.npy", "--blur", "disk:1", "--seed", "3"]) == 0
    assert "Warning: --seed has no effect without --noise" in capsys.readouterr().err


@pytest.mark.parametrize("command", commands.commands)
def test_every_flag_is_a_keyword_of_the_commands_function(command):
    function = getattr(tvideo, f"{command}_file", getattr(tvideo, command))
    flags = {p.name for p in commands.commands[command].params if not getattr(p, "hidden", False)}
    assert flags - {"as_json"} <= set(inspect.signature(function).parameters)


def test_signatures_show_every_option_with_its_default():
    shown = {
        **inspect.signature(tvideo.restore_file).parameters,
        **inspect.signature(tvideo.degrade).parameters,
    }
    for field in fields(Options):
        assert shown[field.name].default == field.default

"""What `estimate` prints is handed back to `restore`."""

import json
from dataclasses import replace

import numpy as np
import pytest

import tvideo
from tests.handheld import filmed
from tests.scenes import as_bytes, pan, through_lens
from tvideo.blur import psf
from tvideo.cli import run
from tvideo.estimation.scan import Scan
from tvideo.plain import to_json


@pytest.fixture(scope="module")
def video():
    soft = as_bytes(through_lens(pan(6, 70, 86, seed=1), psf.disk(3))[0])
    return np.concatenate([filmed(6, 0.8)[0][:, :64, :80], soft[:, :64, :80]])


@pytest.fixture(scope="module")
def found(video):
    return tvideo.estimate(video, shutter=None, quiet=True)


def edited(found, number, **changes):
    shots = list(found.shots)
    shots[number] = replace(shots[number], **changes)
    return replace(found, shots=tuple(shots))


def test_a_plan_gives_the_same_pixels_with_no_scan(video, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", video)
    expected = tvideo.restore(video, quiet=True)
    assert [shot.stages for shot in expected.report.shots] == [("motion",), ("learned",)]
    assert run(["estimate", "in.npy", "--json"]) == 0
    (tmp_path / "plan.json").write_text(capsys.readouterr().out)
    (tmp_path / "in.npy").rename("moved.npy")
    monkeypatch.setattr(Scan, "apply", None)
    assert run(["restore", "moved.npy", "out.npy", "--plan", "plan.json"]) == 0
    np.testing.assert_array_equal(np.load("out.npy"), expected.video)


def test_a_shots_blur_can_be_changed_and_another_skipped(video, found):
    plan = edited(edited(found, 0, skip=True), 1, blur="gaussian:1")
    result = tvideo.restore(video, plan=plan, method="adaptive", quiet=True)
    np.testing.assert_array_equal(as_bytes(result.video[:6]), video[:6])
    alone = tvideo.restore(video[6:], "gaussian:1", method="adaptive", quiet=True)
    np.testing.assert_allclose(result.video[6:], alone.video, atol=1e-5)
    assert result.report.shots[0].left == ("The plan skips this shot.",)


def test_a_shots_shutter_can_be_changed(video, found):
    result = tvideo.restore(video, plan=edited(found, 0, shutter=90), frames=":6", quiet=True)
    alone = tvideo.restore(video[:6], "motion", shutter=90, quiet=True)
    np.testing.assert_allclose(result.video, alone.video, atol=0.5 / 255)
    unsmeared = tvideo.restore(video, plan=edited(found, 0, shutter=None), frames=":6", quiet=True)
    assert unsmeared.report.path == "copy"


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (["shots"], None, "it has no shots"),
        (["shots", 1, "blur"], "disc:x", r"shots\[1\].blur"),
        (["shots", 1, "blur"], "auto", "give a kernel"),
        (["shots", 0, "shutter"], 720, "0 to 360 degrees"),
        (["shots", 0, "shutter"], "fast", r'shots\[0\].shutter cannot be "fast"'),
        (["shots", 0, "skip"], "yes", r"shots\[0\].skip cannot be"),
        (["shots", 0, "skipp"], True, r"no entry called shots\[0\].skipp"),
        (["shots", 0, "stop"], 5, "does not start where"),
        (["shots", 0, "picture"], [0, 999, 0, 80], "lies outside"),
        (["shots", 0, "scan", "pulldown"], "10", "a digit for each field"),
        (["timelines"], [None], "keep every shot"),
        (["timelines", 0, "speed"], [1], "1 entries for 6 pictures"),
        (["timelines", 0, "defocus"], [1e9] * 6, "values that it cannot have"),
        (["timelines", 0, "cuts"], ["x"] * 6, "list of numbers"),
        (["signature", "shape"], [12, 3, 64, 81], "another video, with 12 frames of 81 x 64"),
        (["signature", "region"], [0, 0, 8, 8], "of a region"),
    ],
)
def test_a_wrong_plan_is_refused_with_the_cause(video, found, path, value, cause):
    plan = entry = json.loads(to_json(found))
    for key in path[:-1]:
        entry = entry[key]
    entry[path[-1]] = value
    with pytest.raises(tvideo.InputError, match=cause):
        tvideo.restore(video, plan=plan, quiet=True)


def test_so_is_another_video_or_no_json_or_a_blur_beside_it(video, found, tmp_path):
    with pytest.raises(tvideo.InputError, match="another video, whose frames look different"):
        tvideo.restore(video[:, ::-1], plan=found)
    (tmp_path / "plan.json").write_text(to_json(found)[:-9])
    with pytest.raises(tvideo.InputError, match="is not JSON"):
        tvideo.restore(video, plan=tmp_path / "plan.json")
    with pytest.raises(tvideo.InputError, match="does not exist"):
        tvideo.restore(video, plan=tmp_path / "other.json")
    with pytest.raises(tvideo.InputError, match="conflict"):
        tvideo.restore(video, "disk:2", plan=found)


def test_an_unsure_kernel_is_undone_in_part_until_the_user_gives_one(video, found):
    def change(**changes):
        plan = edited(found, 1, **changes)
        return tvideo.restore(video, plan=plan, method="adaptive").video[6:] - video[6:] / 255

    unsure = replace(found.shots[1].estimate, trust=0.25)
    np.testing.assert_allclose(change(estimate=unsure), change() / 4, atol=1e-5)
    np.testing.assert_array_equal(change(estimate=unsure, blur="disk:2"), change(blur="disk:2"))

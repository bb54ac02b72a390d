"""A name means one place, and what stands there is checked when it is replaced."""

import fsspec
import numpy as np
import pytest
from PIL import Image

import tvideo
from tests.media.driver import convert, pixels, pump
from tests.s3 import s3_bucket  # noqa: F401
from tvideo.media import open_source, open_target
from tvideo.options import Options
from tvideo.pipeline.outputs import SmallFile
from tvideo.storage.scratch import Scratch

VIDEO = np.arange(96, dtype=np.uint8).reshape(2, 4, 4, 3)


def same(target):
    return np.array_equal(pixels(open_source(target)), VIDEO.transpose(0, 3, 1, 2))


@pytest.mark.parametrize(("pattern", "suffix"), [("[1]", ".zarr"), ("*", "")])
def test_glob_characters_on_s3_touch_nothing_else(s3_bucket, pattern, suffix):  # noqa: F811
    folder, s3 = f"{s3_bucket}/glob{suffix}", fsspec.filesystem("s3", use_listings_cache=False)
    convert(VIDEO + 1, f"{folder}/clip1{suffix}")
    before, target = s3.find(folder, detail=True), f"{folder}/clip{pattern}{suffix}"
    convert(VIDEO + 2, target)
    convert(VIDEO, target, overwrite=True)
    assert same(target)
    after = s3.find(folder, detail=True)
    assert {path: after.get(path) for path in before} == before
    assert not [path for path in after if ".tvideo" in path]


def test_glob_characters_in_scratch_touch_nothing_else():
    other, scratch = (Scratch(f"memory://names/{name}", "job") for name in ("a1", "a[1]"))
    for each in (other, scratch):
        each.prepare()
        each.write("note", b"kept")
    scratch.remove()
    assert (other.read("note"), scratch.read("note")) == (b"kept", None)
    other.remove()


@pytest.mark.parametrize("name", ["latest.npy", "latest.tif", "latest.zarr"])
def test_a_link_is_written_through(tmp_path, name):
    convert(VIDEO + 1, tmp_path / name)
    (tmp_path / name).rename(tmp_path / "take3")
    (tmp_path / name).symlink_to("take3")
    convert(VIDEO, tmp_path / name, overwrite=True)
    assert (tmp_path / name).is_symlink()
    assert same(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "theirs", "replacing"),
    [
        ("b.zarr", "b.zarr/thesis", False),
        ("b.zarr", "b.zarr/thesis", True),
        ("b.npy", "b.npy", False),
        ("b", "b/000001.png", False),
    ],
)
def test_what_appears_at_the_target_meanwhile_is_kept(tmp_path, name, theirs, replacing):
    video, target, theirs = open_source(VIDEO), tmp_path / name, tmp_path / theirs
    if replacing:
        convert(VIDEO, target)
    with open_target(target, video, Options(overwrite=replacing), job=None, dtype="u1") as sink:
        if replacing:
            target.rename(tmp_path / "moved")
        theirs.parent.mkdir(exist_ok=True)
        theirs.write_text("keep")
        with pytest.raises(tvideo.TVideoError, match="exists"):
            pump(video, sink)
    assert theirs.read_text() == "keep"


def test_a_file_put_in_an_unfinished_store_is_kept(tmp_path):
    convert(VIDEO, tmp_path / "b.zarr", chunks=(1, 4, 4), stop=1)
    (tmp_path / "b.zarr/thesis").write_text("keep")
    with pytest.warns(tvideo.TVideoWarning, match="starting again"):
        convert(VIDEO, tmp_path / "b.zarr", job="another")
    assert (tmp_path / "b.zarr/thesis").read_text() == "keep"
    assert same(tmp_path / "b.zarr")


def test_a_report_that_appears_meanwhile_is_kept(tmp_path):
    report = SmallFile(tmp_path / "report.json", False)
    (tmp_path / "report.json").write_text("keep")
    with pytest.raises(tvideo.TVideoError, match="exists"):
        report.write(b"{}")


@pytest.mark.parametrize("source", ["~/a.png", "{}/*.png", "file://{}/a.png", "{}/links", "array"])
def test_a_preview_never_replaces_its_source(tmp_path, monkeypatch, source):
    monkeypatch.setenv("HOME", str(tmp_path))
    picture = tmp_path / "a.png"
    Image.fromarray(np.tile(VIDEO[0], (8, 8, 1))).save(picture)
    (tmp_path / "links").mkdir()
    (tmp_path / "links/1.png").symlink_to(picture)
    source = tvideo.open_video(picture) if source == "array" else source.format(tmp_path)
    with pytest.raises(tvideo.InputError, match="would overwrite"):
        tvideo.preview(source, picture, "gaussian:1", overwrite=True, quiet=True)

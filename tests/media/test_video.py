"""A store's attributes come from a file, and are checked."""

import json

import pytest

from tests.media.clips import clip
from tests.media.driver import convert
from tvideo.errors import InputError
from tvideo.media.video import Stream, VideoInfo


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("interlaced", "tff,metadata=mode=print:file=marker"),
        ("range", "tv,metadata=mode=print:file=marker,zscale=range=tv"),
    ],
)
def test_a_stores_attributes_add_no_filters(tmp_path, name, value):
    convert(clip(tmp_path / "a.mp4", frames=2), store := tmp_path / "a.zarr")
    for file in (store / "zarr.json", store / "video" / "zarr.json"):
        content = json.loads(file.read_text())
        node = content.get("consolidated_metadata", {}).get("metadata", {}).get("video", content)
        node["attributes"]["tvideo"][name] = value
        file.write_text(json.dumps(content))
    with pytest.raises(InputError, match=f"gives {name} as"):
        convert(store, tmp_path / "b.mp4")


@pytest.mark.parametrize(
    "values",
    [
        {"rate": "0"},
        {"aspect": "1/0"},
        {"depth": "8"},
        {"origin": float("nan")},
        {"timeline": [0, 1]},
        {"transfer": "bt709:range=pc"},
        {"mastering_display": "G(1,2):csv=marker"},
        {"tags": {"title": 3}},
        {"streams": [{"index": "0:v", "kind": "audio", "codec": "aac"}]},
        {"streams": [{"index": 1, "kind": "audio", "codec": "aac", "shifts": [[0, "1,x"]]}]},
    ],
)
def test_attributes_that_cannot_be_are_refused(values):
    with pytest.raises(InputError, match=next(iter(values))):
        VideoInfo.from_json(values)


def test_attributes_survive_json():
    streams = (Stream(1, "audio", "aac", 2, ((188, 1.5),)), Stream(2, "subtitle", "ass"))
    info = VideoInfo(timeline=(0.0, 1.0, 1.04), interlaced="bff", streams=streams, loops=-1)
    assert VideoInfo.from_json(json.loads(json.dumps(info.to_json()))) == info

"""Storage fails at a random call: the job gives the undisturbed result, or fails and resumes to it.

For a longer search, set TVIDEO_FAULT_RUNS to the number of runs for each kind of job.
"""

import os
import random
import warnings
from contextlib import ExitStack, nullcontext

import av
import numpy as np
import pytest
from werkzeug import Response

import tvideo
from tests.faults import Outage, failing_disk, refusal, s3_server, web_server
from tests.media.clips import CLICK, clip
from tests.media.driver import pixels
from tvideo.media import open_source
from tvideo.media.movie.serve import ffmpeg_input
from tvideo.storage import retry
from tvideo.storage.location import Location

RUNS = int(os.getenv("TVIDEO_FAULT_RUNS", "3"))
FOR_GOOD = 10**9


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    clip(folder / "a.mkv", frames=6, size="16x16", inputs=CLICK)
    for name in ("a.zarr", "a.npy", "a"):
        convert(folder / "a.mkv", folder / name)
    return folder


def convert(source, target):
    """Return the warnings, since any loss that is not the undisturbed job's would show there."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tvideo.convert(source, target, chunks=(2, 16, 16), quiet=True)
    told = (str(each.message) for each in caught if each.category is tvideo.TVideoWarning)
    return {line for line in told if "could not be removed" not in line}


def content(target):
    video, sound = open_source(target), b""
    if video.info.streams:
        with ffmpeg_input(Location(video.info.carrier)) as name, av.open(name) as file:
            sound = b"".join(map(bytes, file.demux(audio=0)))
    return pixels(video), video.times, sound


def failing_answers(outage, draw):
    def alter(request, usual):
        if not outage.strikes(f"{request.method} {request.full_path}"):
            return usual()
        kind = draw.choice(["refused", "answer lost", "body cut off"])
        response = usual() if kind != "refused" else None
        if kind == "body cut off" and request.method == "GET" and response.status_code < 300:
            response.direct_passthrough = False
            body = response.get_data()
            return Response(iter([body[: len(body) // 2]]), response.status, response.headers)
        return refusal(draw.choice([429, 500, 502, 503]), "Unavailable")

    return alter


@pytest.mark.parametrize(
    ("storage", "source", "target"),
    [
        ("disk", "a.mkv", "b.mp4"),
        ("disk", "a.zarr", "b.zarr"),
        ("disk", "a", "b.npy"),
        ("disk", "a.npy", "b"),
        ("http", "a.mkv", "b.zarr"),
        ("http", "a.zarr", "b.mp4"),
        ("s3", "a.mkv", "b.mp4"),
        ("s3", "a.zarr", "b.zarr"),
    ],
)
def test_a_job_survives_or_resumes(sources, tmp_path, monkeypatch, storage, source, target):
    monkeypatch.setenv("TVIDEO_RETRY_SECONDS", "0.2")
    monkeypatch.setattr(retry, "_FIRST_PAUSE", 0.005)
    draw, outage = random.Random(f"{storage} {source} {target}"), Outage()
    alter, origin, folder = failing_answers(outage, random.Random(0)), sources, tmp_path
    with ExitStack() as stack:
        if storage == "http":
            origin = stack.enter_context(web_server(sources, alter))
        elif storage == "s3":
            origin = folder = stack.enter_context(s3_server(f"faults{target}", alter))
            Location(origin).fs.put(str(sources / source), f"{origin}/{source}", recursive=True)

        def run(name, first=0, length=0):
            outage.plan(first, length)
            retry._given_up.clear()
            with failing_disk(tmp_path.parent, outage) if storage == "disk" else nullcontext():
                return convert(f"{origin}/{source}", f"{folder}/{name}/{target}")

        usual, calls = run("undisturbed"), outage.calls
        expected, failures = content(f"{folder}/undisturbed/{target}"), 0
        for number in range(RUNS):
            first, length = draw.randrange(calls), [FOR_GOOD, 1, 3][number % 3]
            first //= 1 if number else 2  # so that one lasting outage comes before the publishing
            try:
                told, error = run(number, first, length), None
            except (tvideo.TVideoError, OSError) as raised:
                error, failures = raised, failures + 1
            case = f"{length} faults from call {first}, {outage.struck[:1]}: {error!r}"
            if error:
                assert not isinstance(error, tvideo.InputError), case  # which would be status 2
                assert storage == "disk" or isinstance(error, tvideo.TVideoError), case
                told = run(number)
            outage.plan(0, 0)
            assert told <= usual, case
            np.testing.assert_equal(content(f"{folder}/{number}/{target}"), expected, case)
    assert failures, "no fault was felt"

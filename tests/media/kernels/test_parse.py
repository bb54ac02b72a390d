import numpy as np
import pytest

from tvideo.blur import psf
from tvideo.errors import InputError
from tvideo.media.kernels import parse_blur
from tvideo.options import Options


def parsed(spec="none", channels=3, **options):
    return parse_blur(spec, Options(**options), channels)


@pytest.mark.parametrize(
    ("spec", "name", "kernel"),
    [
        ("gaussian:2", "gaussian:2", psf.gaussian(2)),
        (" Gaussian: 4.0, 5", "gaussian:4,5", psf.gaussian(4, 5)),
        ("gaussian:1e-300", "gaussian:1e-300", [[1]]),
        ("disk:4", "disk:4", psf.disk(4)),
        ("motion:9,-30", "motion:9,-30", psf.motion(9, 150)),
        ("none", "none", [[1]]),
        ([1, 2, 1], "kernel", [[0.25, 0.5, 0.25]]),
    ],
)
def test_blurs_are_built_and_named(spec, name, kernel):
    blur = parsed(spec)
    assert blur.name == name
    np.testing.assert_allclose(blur.kernel, kernel)


@pytest.mark.parametrize("name", ["k.txt", "disk:4.txt", "kernel"])
def test_a_file_is_found_by_string_or_path(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("1 1 2")
    for spec in (name, tmp_path / name):
        np.testing.assert_allclose(parsed(spec).kernel, [[0.25, 0.25, 0.5]])


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("gausian:2.5", "did you mean gaussian:SIGMA"),
        ("disk=4", "did you mean disk:RADIUS"),
        ("box:3", "or a kernel file"),
        ("", "or a kernel file"),
        ("gaussian", "write gaussian:SIGMA"),
        ("motion:9", "write motion:LENGTH,ANGLE"),
        ("disk:4px", "plain numbers"),
        ("disk:0", "above zero"),
        ("gaussian:-1", "above zero"),
        ("motion:9,nan", "finite"),
        ("gaussian:2,2.5", "whole number"),
        ("gaussian:1e308", "limit is 512"),
        ("disk:1e9", "limit is 512"),
        ("motion:1e12,0", "limit is 512"),
        ("missing.npy", "does not exist"),
        (2.0, "no table of real numbers"),
        ([[1, 2], [3]], "differ in length"),
        (np.broadcast_to(1.0, (10**6, 10**6)), "crop it"),
    ],
)
def test_mistakes_are_named(spec, cause):
    with pytest.raises(InputError, match=cause):
        parsed(spec)


def test_the_boundary_follows_the_options():
    assert parsed().boundary == "open"
    assert parsed(method="gmres").boundary == "reflect"


def test_channel_mix():
    np.testing.assert_allclose(parsed(channel_mix="8,1,1").channel_mix, [0.8, 0.1, 0.1])
    assert parsed(channel_mix="2,0,0").is_identity
    with pytest.raises(InputError, match=r"3 weight.*1 channel"):
        parsed(channels=1, channel_mix="8,1,1")


@pytest.mark.parametrize(
    ("given", "taps"),
    [("1,3", [0.25, 0.75, 0]), ("0,1,2,1,0", [0.25, 0.5, 0.25]), ("0,0,1", [0, 0, 1])],
)
def test_frame_mix_is_centred_and_trimmed(given, taps):
    np.testing.assert_allclose(parsed(frame_mix=given).frame_mix, taps)


def test_frame_mix_limits():
    assert parsed(frame_mix="0,5,0").is_identity
    with pytest.raises(InputError, match="limit is 32"):
        parsed(frame_mix=[1] * 67)

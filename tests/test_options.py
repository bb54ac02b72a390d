import pytest

from tvideo import InputError
from tvideo.options import Options


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("noise", "2/255", 2 / 255),
        ("relative_noise", "1e-3", 0.001),
        ("channel_mix", "0.8,0.1,0.1", (0.8, 0.1, 0.1)),
        ("frames", "10:20", slice(10, 20)),
        ("frames", ":20", slice(None, 20)),
        ("frames", "-5:", slice(-5, None)),
        ("chunks", "8,64,32", (8, 64, 32)),
        ("memory", "1.5GB", 1_500_000_000),
        ("workers", "2", 2),
    ],
)
def test_text_and_values_mean_the_same(name, text, value):
    assert getattr(Options(**{name: text}), name) == value
    assert Options(**{name: text}) == Options(**{name: value})


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"noise": "-1"}, "`noise` cannot be '-1'"),
        ({"noise": "1/0"}, "`noise` cannot be"),
        ({"noise": float("nan")}, "`noise` cannot be"),
        ({"strength": 0}, "from 0.01 to 100"),
        ({"method": "wiener"}, "one of learned, adaptive"),
        ({"chunks": "8,64"}, "frames, rows and columns"),
        ({"chunks": (0, 4, 4)}, "frames, rows and columns"),
        ({"frames": "5"}, "START:STOP"),
        ({"frames": slice(0, 9, 2)}, "START:STOP"),
        ({"memory": "lots"}, "such as 4GB"),
        ({"frame_mix": "1,-1"}, "positive sum"),
        ({"workers": 1.5}, "whole number"),
        ({"noise": 0.1, "relative_noise": 0.1}, "give only one"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "give only one"),
        ({"cycles": 3}, 'add method="gmres"'),
        ({"method": "gmres", "boundary": "open"}, "square operator"),
        ({"strenght": 2}, "did you mean 'strength'"),
    ],
)
def test_wrong_options_name_the_remedy(keywords, complaint):
    with pytest.raises(InputError, match=complaint):
        Options.from_keywords(keywords)


def test_the_default_boundary_follows_the_method():
    assert Options().chosen_boundary == "open"
    assert Options(method="gmres").chosen_boundary == "reflect"


def test_only_what_changes_the_result_identifies_a_job():
    assert Options(workers=3, memory="1GB").shaping_result() == Options().shaping_result()
    assert Options(strength=2).shaping_result() != Options().shaping_result()

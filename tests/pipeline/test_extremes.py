"""Input at the stated limits gives a result, and input past them a clear error."""

import numpy as np
import pytest
from scipy import ndimage

import tvideo
from tests.scenes import pan
from tvideo.estimation.flow import destinations, optical_flow, sampled
from tvideo.pipeline.magnitude import MAX_MAGNITUDE

FRAMES = ndimage.uniform_filter1d(pan(6, 48, 64), 5, axis=2).astype("f4").clip(0, 1)
CALLS = [{}, {"blur": "motion"}, {"blur": "disk:2", "method": "learned"}]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("options", CALLS)
@pytest.mark.parametrize("where", ["one", "all", "tiny"])
def test_values_within_the_limit_give_a_finite_result(where, options):
    frames = FRAMES * np.float32({"one": 1, "all": 0.99 * MAX_MAGNITUDE, "tiny": 1e-30}[where])
    if where == "one":
        frames[3, 30, 30, 1] = -0.99 * MAX_MAGNITUDE
    assert np.isfinite(tvideo.restore(frames, quiet=True, **options).video).all()


@pytest.mark.parametrize("blur", ["auto", "disk:2"])
def test_a_fill_value_in_any_frame_is_refused_by_restoring_alone(tmp_path, blur):
    frames = np.tile(FRAMES[:, :16, :16], (20, 1, 1, 1))
    frames[0, 3, 3, 1] = 1e30  # in a frame that no sample holds
    with pytest.raises(tvideo.InputError, match=r"1e\+30.*missing data"):
        tvideo.restore(frames, blur, quiet=True)
    tvideo.save_video(frames, tmp_path / "a.npy", quiet=True)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), frames)


@pytest.mark.parametrize("shape", [(3, 65_536), (40_000, 3)])
def test_warping_has_no_limit_of_size(rng, shape):
    picture = rng.random(shape, "f4")
    places = destinations(rng.integers(-40, 40, (*shape, 2)).astype("f4") / 4)
    truth = ndimage.map_coordinates(
        picture, places.transpose(2, 0, 1)[::-1], order=1, mode="nearest"
    )
    np.testing.assert_allclose(sampled(picture, places), truth, atol=1e-5)


def test_flow_has_no_limit_of_size(rng):
    scene = ndimage.gaussian_filter(rng.random((32, 32_802), "f4"), 2)
    flow = optical_flow(scene[:, 2:], scene[:, :-2])
    np.testing.assert_allclose(np.median(flow, (0, 1)), [2, 0], atol=0.1)

"""The paper's own data, through the public functions."""

import runpy
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import tvideo

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(BENCHMARKS)  # as Python does for a script
    TABLES = runpy.run_path(str(BENCHMARKS / "paper_tables.py"))


def test_both_tables_are_reproduced(shared_data):
    rows = list(TABLES["rows"](shared_data / "paper"))
    assert len(rows) == 12
    assert [row for row in rows if not row.agrees] == []


@pytest.mark.parametrize(
    ("blur", "options", "path"),
    [
        ("gaussian:2,3", {"method": "golub-kahan", "relative_noise": 1e-3}, "collapse"),
        ("gaussian:2,3", {"method": "gmres", "restart": 4, "cycles": 4}, "collapse"),
        ("disk:4", {"method": "golub-kahan", "relative_noise": 6e-2}, "iteration"),
    ],
)
def test_the_xylophone_is_the_same_on_two_workers(
    blur, options, path, shared_data, tmp_path, request
):
    sharp = TABLES["original"](shared_data / "paper", "xylophone")
    model = {"boundary": "zero", "quiet": True}
    blurred = tvideo.degrade(
        sharp, blur, relative_noise=options.get("relative_noise", 1e-2), **model
    )
    expected = tvideo.restore(blurred, blur, **model, **options)

    chunked = xr.DataArray(
        da.from_array(blurred, (6, 130, 150, 3)), dims=("time", "y", "x", "channel")
    )
    chunked.to_dataset(name="video").to_zarr(tmp_path / "blurred.zarr", consolidated=False)
    request.getfixturevalue("client")
    result = tvideo.restore(
        tmp_path / "blurred.zarr", blur, chunks=(6, 130, 150), **model, **options
    )
    assert (result.report.path, result.report.steps) == (path, expected.report.steps)
    assert result.report.weight == pytest.approx(expected.report.weight, rel=1e-4)
    np.testing.assert_allclose(result.video.transpose(*chunked.dims), expected.video, atol=2e-5)

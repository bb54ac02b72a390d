from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest

from tvideo.algebra import bcirc, identity, norm, tprod, tqr, transpose, tsvd, tubal_rank

close = partial(np.testing.assert_allclose, atol=1e-11)
SHAPES = [(5, 3, 4), (3, 5, 3), (4, 4, 1)]


def factors(function, a, lazy):
    if not lazy:
        return function(a)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("not lazy")):
        result = function(da.from_array(a, 2))
    computed = da.compute(*result, scheduler="sync")
    assert [(x.shape, x.dtype) for x in result] == [(x.shape, x.dtype) for x in computed]
    return computed


def assert_orthonormal(q):
    close(tprod(transpose(q), q), identity(*q.shape[1:]))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_tsvd(shape, full, lazy, rng):
    a = rng.normal(size=shape)
    u, s, v = factors(partial(tsvd, full=full), a, lazy)
    assert s.shape[:2] == (shape[:2] if full else (min(shape[:2]),) * 2)
    close(tprod(tprod(u, s), transpose(v)), a)
    assert_orthonormal(u)
    assert_orthonormal(v)
    close(s[~np.eye(*s.shape[:2], dtype=bool)], 0)
    values = np.sort(np.fft.fft(np.diagonal(s), axis=0).real.ravel())[::-1]
    close(values, np.linalg.svd(bcirc(a), compute_uv=False))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_tqr(shape, full, lazy, rng):
    a = rng.normal(size=shape)
    q, r = factors(partial(tqr, full=full), a, lazy)
    assert q.shape[1] == (shape[0] if full else min(shape[:2]))
    close(tprod(q, r), a)
    assert_orthonormal(q)
    close(r[np.tri(*r.shape[:2], -1, dtype=bool)], 0)


@pytest.mark.parametrize("lazy", [False, True])
def test_truncation_loses_exactly_the_dropped_tubes(lazy, rng):
    a = rng.normal(size=(6, 5, 4))
    u, s, v = factors(partial(tsvd, rank=2), a, lazy)
    rough = tprod(tprod(u, s), transpose(v))
    assert norm(a - rough) == pytest.approx(norm(tsvd(a).s[2:]))
    wrap = partial(da.from_array, chunks=3) if lazy else np.asarray
    assert [int(tubal_rank(wrap(x))) for x in (a, rough, rough.astype("f4"), 0 * a)] == [5, 2, 2, 0]


def test_factors_stay_orthonormal_where_slices_vanish():
    u, _, v = tsvd(np.ones((3, 3, 4)))
    assert_orthonormal(u)
    assert_orthonormal(v)

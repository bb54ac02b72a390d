import dask
import dask.array as da
import numpy as np
import pytest

from tvideo import algebra as t
from tvideo.errors import InputError

close = np.testing.assert_allclose


def by_definition(a, b):
    depth = a.shape[2]
    slices = [sum(a[..., (k - j) % depth] @ b[..., j] for j in range(depth)) for k in range(depth)]
    return np.stack(slices, axis=2)


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("the result should be lazy")


@pytest.mark.parametrize("depth", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("unit", [0, 1j], ids=["real", "complex"])
def test_product_is_that_of_the_block_circulant(depth, unit, rng):
    a, b = rng.normal(size=(4, 3, depth)), rng.normal(size=(3, 5, depth))
    a = a + unit * a[::-1]
    close(t.tprod(a, b), by_definition(a, b), atol=1e-12)
    close(t.fold(t.bcirc(a) @ t.unfold(b), depth), by_definition(a, b), atol=1e-12)
    close(t.bcirc(t.transpose(a)), t.bcirc(a).conj().T)


@pytest.mark.parametrize("depth", [1, 4, 5])
@pytest.mark.parametrize("chunks", [None, ((1, 4, 2), 4, 2), (7, 1, -1)])
def test_everything_is_lazy_on_ragged_and_mismatched_chunks(depth, chunks, rng):
    a, b = rng.normal(size=(7, 7, depth)), rng.normal(size=(7, 7, depth))
    functions = [
        t.tprod,
        lambda a, b: t.tprod(b, a),
        t.inner,
        lambda a, b: t.diamond([a, b], [b, a, a]),
        lambda a, b: t.combine([b, a], [2, -3]),
        lambda a, b: t.block([[a, b], [b, a]]),
        lambda a, b: t.fold(t.unfold(t.transpose(a)), depth),
        lambda a, b: t.bcirc(a),
        lambda a, b: t.inverse(a),
        lambda a, b: t.norm(a),
    ]
    lazy_a = da.from_array(a, (3, (2, 5), 3))
    lazy_b = b if chunks is None else da.from_array(b, chunks)
    with dask.config.set(scheduler=refuse_to_compute):
        results = [function(lazy_a, lazy_b) for function in functions]
    assert all(isinstance(result, da.Array) for result in results)
    for function, result in zip(functions, da.compute(*results, scheduler="sync"), strict=True):
        close(result, function(a, b), atol=1e-10)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize(("given", "kept"), [("f4", "f4"), ("f8", "f8"), ("u1", "f8")])
def test_precision_is_kept_and_integers_do_not_wrap(given, kept, wrap):
    a = wrap(np.full((2, 2, 3), 200, given))
    for result, value in ((t.tprod(a, a), 240_000), (t.combine([a, a], np.ones(2)), 400)):
        assert result.dtype == np.asarray(result).dtype == kept
        close(result, value, rtol=1e-6)


@pytest.mark.parametrize("depth", [3, 4])
def test_laws(depth, rng):
    a, b, c = rng.normal(size=(3, 4, 4, depth))
    eye = t.identity(4, depth)
    close(t.identity(4, depth, chunks=3).compute(), eye)
    close(t.tprod(eye, a), a, atol=1e-12)
    close(t.tprod(t.tprod(a, b), c), t.tprod(a, t.tprod(b, c)), atol=1e-11)
    close(t.transpose(t.tprod(a, b)), t.tprod(t.transpose(b), t.transpose(a)), atol=1e-12)
    close(t.bcirc(t.inverse(a)), np.linalg.inv(t.bcirc(a)), atol=1e-10)
    assert t.inner(a, b) == pytest.approx(np.vdot(np.fft.fft(a), np.fft.fft(b)).real / depth)
    assert t.norm(t.tprod(t.tqr(b).q, a)) == pytest.approx(np.linalg.norm(a))
    close(
        t.tprod(t.block([[a, b]]), t.block([[c], [a]])), t.tprod(a, c) + t.tprod(b, a), atol=1e-11
    )


def test_tensors_side_by_side_are_a_list(rng):
    members, weights = list(rng.normal(size=(3, 4, 2, 5))), rng.normal(size=(3, 2))
    joined, flat = t.block([members]), np.reshape(members, (3, -1))
    close(t.diamond(joined, joined, width=2), flat @ flat.T)
    close(t.combine(joined, weights[:, 0]).ravel(), weights[:, 0] @ flat)
    close(t.combine(t.combine(joined, weights), [2, 3]), t.combine(members, weights @ [2, 3]))


@pytest.mark.parametrize("wrap", [np.asarray, lambda a: da.from_array(a, 40_000)])
def test_reductions_are_in_float64(wrap):
    values = np.ones(100_001, np.float32)
    values[0] = 2**15  # in float32, adding 1 to its square changes nothing
    assert float(t.inner(wrap(values), wrap(values))) == 2**30 + 100_000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: t.tprod(a, a), "no T-product"),
        (lambda a: t.tprod(a[0], a), "rows, columns, depth"),
        (lambda a: t.inverse(a), "square"),
        (lambda a: t.inverse(a[:, :2]), "singular"),
        (
            lambda a: t.inverse(da.from_array(np.eye(2)[:, :, None] * np.full(7, 0.1))).compute(),
            "singular",
        ),
        (lambda a: t.fold(a[0], 2), "does not fold"),
        (lambda a: t.block([[a, a[:1]]]), "do not fit"),
        (lambda a: t.inner(a, a[:1]), "no inner product"),
        (lambda a: t.combine([a, a], [1]), "one each"),
        (lambda a: t.diamond(a, a, width=2), "do not split"),
        (lambda a: t.tsvd(a, 3), "give 1 to 2"),
    ],
)
def test_says_what_is_wrong(call, message):
    with pytest.raises(InputError, match=message):
        call(np.ones((2, 3, 4)))


def test_large_blocks_are_multiplied_in_several_tasks_and_summed_by_a_tree(rng, monkeypatch):
    monkeypatch.setattr("tvideo.algebra.fourier._TASK_BYTES", 600)  # two pairs of these blocks
    a, b = rng.normal(size=(4, 22, 3)), rng.normal(size=(22, 3, 3))
    product = t.tprod(da.from_array(a, (2, 2, 3)), da.from_array(b, (2, 2, 3)))
    assert any(key[0].startswith("tree-sum") for key in product.dask)
    close(product.compute(), by_definition(a, b), atol=1e-10)

"""The T-product and its toolbox, on NumPy and Dask arrays of (rows, columns, depth)."""

from tvideo.algebra.factor import inverse, tqr, tsvd, tubal_rank
from tvideo.algebra.product import bcirc, block, fold, identity, tprod, transpose, unfold
from tvideo.algebra.reductions import combine, diamond, inner, norm

__all__ = [
    "bcirc",
    "block",
    "combine",
    "diamond",
    "fold",
    "identity",
    "inner",
    "inverse",
    "norm",
    "tprod",
    "tqr",
    "transpose",
    "tsvd",
    "tubal_rank",
    "unfold",
]

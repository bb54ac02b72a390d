"""Global Krylov methods for tensor equations, on NumPy and Dask arrays.

As attributes of this package, `arnoldi`, `gmres`, `golub_kahan` and `gradient` are the functions.
Their modules have the same names, and are reached by ``from tvideo.krylov.gmres import ...``.
"""

from tvideo.krylov.adapters import as_operator
from tvideo.krylov.arnoldi import arnoldi
from tvideo.krylov.gmres import gmres
from tvideo.krylov.golub_kahan import golub_kahan
from tvideo.krylov.gradient import gradient
from tvideo.krylov.operator import Operator
from tvideo.krylov.probing import dot_test
from tvideo.krylov.quadrature import residual_bounds
from tvideo.krylov.result import Choice, Factorisation, Result, Step, Stop
from tvideo.krylov.rules import gcv, l_curve
from tvideo.krylov.tikhonov import golub_kahan_tikhonov
from tvideo.krylov.tproduct import TProductOperator

__all__ = [
    "Choice",
    "Factorisation",
    "Operator",
    "Result",
    "Step",
    "Stop",
    "TProductOperator",
    "arnoldi",
    "as_operator",
    "dot_test",
    "gcv",
    "gmres",
    "golub_kahan",
    "golub_kahan_tikhonov",
    "gradient",
    "l_curve",
    "residual_bounds",
]

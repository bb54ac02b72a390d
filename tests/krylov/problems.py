"""Small ill-posed problems, and their solutions by dense linear algebra."""

from functools import cache

import numpy as np
import scipy.optimize
import skimage

from tvideo.algebra import norm
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.krylov import TProductOperator


def smoothing(rows, columns, depth=3):
    offsets = np.linspace(0, 1, rows)[:, None] - np.linspace(0, 1, columns)
    return np.exp(-60 * offsets**2)[:, :, None] * 0.3 ** np.arange(1, depth + 1)


def ill_posed(rng, rows=12, columns=12):
    operator = TProductOperator(smoothing(rows, columns), columns=2)
    exact = np.sin(np.linspace(0, 4, columns))[:, None, None] + rng.random((1, 2, 3))
    noise = rng.normal(0, 0.01, operator.range_shape)
    return operator, operator.apply(exact) + noise, norm(noise), exact


def dense(operator):
    return operator.as_scipy() @ np.eye(np.prod(operator.domain_shape))


def dense_tikhonov(operator, rhs, weight, penalty=None, bounds=(-np.inf, np.inf), guess=0):
    shape = operator.domain_shape
    rough = weight**0.5 * (np.eye(np.prod(shape)) if penalty is None else dense(penalty))
    lower, upper, guess = (np.broadcast_to(each, shape).ravel() for each in (*bounds, guess))
    stacked = np.vstack([dense(operator), rough]), np.append(rhs, rough @ guess)
    return scipy.optimize.lsq_linear(*stacked, (lower, upper), "bvls", tol=1e-14).x.reshape(shape)


@cache
def photograph(name, side=64):
    picture = skimage.img_as_float(getattr(skimage.data, name)())
    picture = picture.mean(axis=2) if picture.ndim == 3 else picture
    factor = min(picture.shape) // side
    return skimage.transform.downscale_local_mean(picture, factor)[None, None, :side, :side]


def blurred(exact, kernel, level, rng, boundary="reflect"):
    """Return the operator, the data with a share `level` of noise, and the noise's norm."""
    operator = BlurOperator(Blur(kernel, boundary), exact.shape)
    clean, noise = operator.apply(exact), rng.normal(size=exact.shape)
    return operator, clean + noise * level * norm(clean) / norm(noise), level * norm(clean)

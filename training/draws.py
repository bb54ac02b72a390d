"""Random numbers for sizes and strengths, which vary by factors."""

import numpy as np


def between(random: np.random.Generator, least: float, most: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(least), np.log(most))))


def about(random: np.random.Generator, deviation: float) -> float:
    """A factor near 1."""
    return float(np.exp(random.normal(0, deviation)))

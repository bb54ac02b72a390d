"""Random numbers for sizes and strengths, which vary by factors."""

import numpy as np


def between(random: np.random.Generator, least: float, most: float) -> float:
    """Draw a number between `least` and `most` whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(least), np.log(most))))


def about(random: np.random.Generator, deviation: float) -> float:
    """Draw a log-normal factor near 1, whose logarithm has this standard deviation."""
    return float(np.exp(random.normal(0, deviation)))

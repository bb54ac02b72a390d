"""A report as a figure."""

from typing import Any

import numpy as np

from tvideo.errors import InputError
from tvideo.methods.report import Report


def plot_report(report: Report) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plotting needs Matplotlib; install tvideo[notebook].") from None
    if report.path == "copy":
        raise InputError("Nothing was solved, so there is nothing to plot; name a blur.")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    if report.slice_weights:  # solved window by window, so there is no one history
        for number, weights in enumerate(report.slice_weights):
            label = f"colour {number}" if number else "brightness"
            left.semilogy(range(1, len(weights) + 1), weights, "o-", label=label)
        left.set(
            title="Weight of each slice", xlabel="temporal slice, stillest first", ylabel="weight"
        )
    else:
        left.semilogy(
            np.arange(len(report.residuals)) + 1, report.residuals, ".-", label="residual"
        )
        left.axhline(
            report.noise * np.sqrt(np.prod(report.shape, dtype=float)),
            color="grey",
            ls="--",
            label="noise",
        )
        left.set(title="Convergence", xlabel="step", ylabel="norm")
    left.legend()
    right.set(title="Choice of the weight", xlabel="weight")
    if report.curve:
        right.loglog(report.curve.weights, report.curve.values, label=report.curve.rule)
        right.axvline(report.weight, color="grey", ls="--", label="chosen")
        right.legend()
    pyplot.close(figure)  # or a notebook would show it twice
    return figure

"""A report as a figure."""

from collections import defaultdict
from typing import Any

import numpy as np

from tvideo.errors import InputError
from tvideo.estimation.analysis import Analysis
from tvideo.methods.report import Report

_KERNEL_SIZES = {"disk": "disk radius", "gaussian": "Gaussian sigma", "motion": "steady smear"}


def plot_report(report: Report, analysis: Analysis) -> Any:
    """Draw the blur over time if it varies, and how the main kernel was undone if there is one."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plotting needs Matplotlib; install tvideo[notebook].") from None
    if report.path == "copy":
        raise InputError("Nothing was solved, so there is nothing to plot; name a blur.")

    varies = len(report.shots) > 1 or any(shot.shutter or shot.defocus for shot in report.shots)
    has_kernel = report.path not in ("flow", "frames")
    rows: list[Any] = [["time", "time"]] * varies + [["steps", "weight"]] * has_kernel
    figure = pyplot.figure(figsize=(10, 3.4 * len(rows)), layout="constrained")
    axes = figure.subplot_mosaic(rows)
    if varies:
        _over_time(axes["time"], analysis)
    if has_kernel:
        _solve(axes["steps"], axes["weight"], report)
    pyplot.close(figure)  # or a notebook would show it twice
    return figure


def _over_time(axes: Any, analysis: Analysis) -> None:
    span = analysis.span
    sizes: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(span.stop))
    for shot, timeline in analysis:
        if timeline:
            sizes["smear"][shot.span] = timeline.smear[shot.pictures]
            sizes["defocus radius"][shot.span] = timeline.defocus[shot.pictures]
        kind, _, numbers = shot.blur.partition(":")
        if kind in _KERNEL_SIZES:
            sizes[_KERNEL_SIZES[kind]][shot.span] = float(numbers.split(",")[0])
    for label, values in sizes.items():
        if values.any():
            axes.plot(np.arange(span.stop)[span], values[span], drawstyle="steps-mid", label=label)
    if cuts := [shot.start - 0.5 for shot in analysis.shots[1:]]:
        across = axes.get_xaxis_transform()
        axes.vlines(cuts, 0, 1, transform=across, color="grey", ls=":", label="cut")
    axes.set(title="Blur over time", xlabel="frame", ylabel="pixels", ylim=(0, None))
    axes.legend()


def _solve(left: Any, right: Any, report: Report) -> None:
    # The video was solved window by window, so there is no single history.
    if report.slice_weights:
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

"""A report as a figure."""

from typing import Any

import numpy as np

from tvideo.errors import InputError
from tvideo.estimation.timeline import Timeline
from tvideo.methods.report import Report

_KERNEL_SIZES = {"disk": "disk radius", "gaussian": "Gaussian sigma", "motion": "steady smear"}


def plot_report(report: Report, timeline: Timeline | None) -> Any:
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
    if varies and timeline:
        _over_time(axes["time"], report, timeline)
    if has_kernel:
        _solve(axes["steps"], axes["weight"], report)
    pyplot.close(figure)  # or a notebook would show it twice
    return figure


def _over_time(axes: Any, report: Report, timeline: Timeline) -> None:
    count = report.shape[0]
    sizes = {
        label: values.reshape(count, -1).mean(axis=1)  # of a frame's fields
        for label, values in (("smear", timeline.smear), ("defocus radius", timeline.defocus))
        if values.any()
    }
    for shot in report.shots:
        kind, _, numbers = shot.blur.partition(":")
        if numbers:
            size = sizes.setdefault(_KERNEL_SIZES.get(kind, kind), np.zeros(count))
            size[shot.start : shot.stop] = float(numbers.split(",")[0])
    for label, values in sizes.items():
        axes.plot(values, drawstyle="steps-mid", label=label)
    if cuts := [shot.start - 0.5 for shot in report.shots[1:]]:
        across = axes.get_xaxis_transform()
        axes.vlines(cuts, 0, 1, transform=across, color="grey", ls=":", label="cut")
    axes.set(title="Blur over time", xlabel="frame", ylabel="pixels", ylim=(0, None))
    axes.legend()


def _solve(left: Any, right: Any, report: Report) -> None:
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

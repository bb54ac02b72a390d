"""A solver's history and its choice of the weight, as a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from tvideo.krylov.result import Choice, Result

_FUNCTIONS = {"gcv": "GCV function", "l-curve": "Curvature", "discrepancy": "Residual's norm"}
_PANEL_INCHES = 3.4


def figure_of(result: "Result | None", choice: "Choice | None") -> Any:
    """Return a Matplotlib figure with a panel for each curve that the arguments have recorded."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plotting needs Matplotlib; install tvideo[notebook].") from None
    panels: list[tuple[Any, Any]] = []
    if result is not None:
        panels += [(_residuals, result)] + [(_errors, result)] * bool(result.errors)
    if choice is not None:
        panels += [(_function, choice)] + [(_l_curve, choice)] * (choice.norms is not None)
    size = _PANEL_INCHES * len(panels), _PANEL_INCHES
    figure = pyplot.figure(figsize=size, layout="constrained")
    for number, (draw, subject) in enumerate(panels, 1):
        draw(figure.add_subplot(1, len(panels), number), subject)
    pyplot.close(figure)  # otherwise a notebook would show it twice
    return figure


def _residuals(axes: Any, result: "Result") -> None:
    axes.semilogy(np.arange(result.steps) + 1, result.residuals, ".-", label="residual")
    if result.noise_norm:
        axes.axhline(result.noise_norm, color="grey", ls="--", label="noise")
        axes.legend()
    axes.set(title="Residual", xlabel="step", ylabel="norm")


def _errors(axes: Any, result: "Result") -> None:
    axes.plot(np.arange(result.steps) + 1, result.errors, ".-")
    axes.set(title="Error", xlabel="step", ylabel="relative to the exact solution")


def _function(axes: Any, choice: "Choice") -> None:
    axes.plot(choice.weights, choice.values)
    axes.axvline(choice.weight, color="grey", ls="--", label="chosen")
    scale = "log" if np.min(choice.values) > 0 else "linear"
    title = _FUNCTIONS.get(choice.rule, choice.rule)
    axes.set(title=title, xlabel="weight", xscale="log", yscale=scale)
    axes.legend()


def _l_curve(axes: Any, choice: "Choice") -> None:
    assert choice.norms is not None
    place, places = np.log(choice.weight), np.log(choice.weights)
    axes.loglog(*choice.norms)
    axes.plot(*(np.interp(place, places, row) for row in choice.norms), "ko", label="chosen")
    axes.set(title="L-curve", xlabel="residual's norm", ylabel="penalty's norm")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.legend()

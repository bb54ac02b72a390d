"""Time the toolbox's Tikhonov solver beside PyLops' LSQR, and count what preconditioning saves.

    python benchmarks/toolbox_speed.py

Every solver is timed for the fewest steps that bring it within 0.1% of the exact Tikhonov solution,
in float32 and with the zero boundary, which is the one that PyLops has.
"""

import argparse
from collections.abc import Callable
from functools import partial

import machine
import numpy as np
import pylops
from paper_speed import fastest, lsqr

from tvideo import algebra, krylov
from tvideo.blur import psf
from tvideo.blur.model import Blur
from tvideo.blur.operator import BlurOperator
from tvideo.display.scene import draw_scene

KERNELS = {"gaussian:2": psf.gaussian(2), "disk:4": psf.disk(4), "motion:9,30": psf.motion(9, 30)}
WEIGHT, NOISE, DISTANCE = 1e-3, 3e-3, 1e-3
solve = partial(krylov.golub_kahan_tikhonov, weight=WEIGHT, max_steps=2000, quiet=True)


def blurred(scene: np.ndarray, blur: Blur, side: int) -> tuple[BlurOperator, np.ndarray]:
    operator = BlurOperator(blur, (*scene.shape[:2], side, side))
    clean = operator @ scene[tuple(map(slice, operator.domain_shape))]
    return operator, clean + np.random.default_rng(0).normal(0, NOISE, clean.shape)


def distance(solution: np.ndarray, exact: np.ndarray) -> float:
    return algebra.norm(solution - exact) / algebra.norm(exact)


def fewest_steps(run: Callable[..., krylov.Result], exact: np.ndarray) -> int:
    def stop_when_close(step: krylov.Step) -> None:
        if distance(step.solution, exact) <= DISTANCE:
            raise StopIteration

    return run(callback=stop_when_close).steps


def race(name: str, scene: np.ndarray, side: int, repeats: int) -> None:
    operator, data = blurred(scene, Blur(KERNELS[name], "zero"), side)
    exact = solve(operator, data, rtol=1e-8, preconditioner=operator.preconditioner).solution
    data = data.astype(np.float32)
    plain = partial(solve, operator, data, rtol=0)
    quick = partial(plain, preconditioner=operator.preconditioner)
    steps, fewer = fewest_steps(plain, exact), fewest_steps(quick, exact)
    runs = {  # PyLops' LSQR has the iterates of tvideo's, so it needs the same steps
        "PyLops LSQR": (steps, partial(lsqr, data, KERNELS[name], WEIGHT, steps)),
        "tvideo": (steps, lambda: plain(max_steps=steps).solution),
        "preconditioned": (fewer, lambda: quick(max_steps=fewer).solution),
    }
    times = []
    for label, (count, run) in runs.items():
        solution, seconds = fastest(run, repeats)
        times.append(seconds)
        figures = f"{seconds:8.3f} {distance(solution, exact):9.1e} {times[0] / seconds:6.1f}x"
        print(f"{name:12} {label:15} {count:5} {figures}", flush=True)


def savings(name: str, scene: np.ndarray, side: int) -> None:
    cells = []
    for boundary in ("periodic", "reflect", "zero", "open"):
        operator, data = blurred(scene, Blur(KERNELS[name], boundary), side)
        counts = [solve(operator, data, preconditioner=m) for m in (None, operator.preconditioner)]
        cells.append(f"{boundary} {counts[0].steps} -> {counts[1].steps}")
    print(f"{name:12} {', '.join(cells)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the toolbox's solver beside PyLops' LSQR.")
    parser.add_argument("--side", type=int, default=256, help="of a frame, at most 340")
    parser.add_argument("--frames", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each; the best counts")
    arguments = parser.parse_args()
    scene = np.moveaxis(draw_scene(arguments.frames), -1, 1) / 255
    print(f"{machine.hardware()}, PyLops {pylops.__version__}")
    print(f"{'blur':12} {'solver':15} steps  seconds  distance   speed")
    for name in KERNELS:
        race(name, scene, arguments.side, arguments.repeats)
    print("\nSteps to the default tolerance on 80 x 80 pixels, without and with the preconditioner")
    for name in KERNELS:
        savings(name, scene[:1, :1, 130:], 80)


if __name__ == "__main__":
    main()

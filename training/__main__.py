"""Train a network and write it as an ONNX file. docs/networks.md describes the whole procedure."""

import argparse
from copy import deepcopy
from importlib import import_module
from pathlib import Path

import cv2
import torch

from training.export import export, load
from training.loop import calibration_samples, train
from training.photographs import packaged_photographs, photographs_in
from training.textures import Textures

NETWORKS = "field", "motion", "lens", "lens_small"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("photographs", type=Path, help="a folder of sharp photographs")
    parser.add_argument("--wallpapers", type=Path, default=Path("/usr/share/backgrounds"))
    parser.add_argument("--start", type=Path, help="an exported network to go on training")
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for resuming")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    torch.set_num_threads(given.threads)
    cv2.setNumThreads(given.threads)
    torch.manual_seed(given.seed)
    recipe = import_module(f"training.{given.network}").RECIPE
    model = recipe.model()
    if given.start:
        load(model, given.start)
    start = deepcopy(model)
    photographs = packaged_photographs(given.wallpapers) | photographs_in(given.photographs)
    folder = given.work / f"{given.network}-{given.seed}"
    seconds = train(recipe, model, Textures(photographs.values()), folder, given.seed)
    share = recipe.start_share if given.start else 0.0
    for weights, earlier in zip(model.parameters(), start.parameters(), strict=True):
        weights.detach().lerp_(earlier.detach(), share)
    provenance = {
        "recipe": f"training/{given.network}.py: {recipe.rounds} rounds of {recipe.clips} clips "
        f"and {recipe.steps} steps",
        "seed": str(given.seed),
        "start": given.start.name if given.start else "random weights",
        "start_share": f"{share:g}",
        "cpu_minutes": f"{seconds / 60:.0f}",
        "data": ", ".join(photographs),
    }
    export(model, folder / f"{given.network}.onnx", provenance, calibration_samples(recipe, folder))
    print(f"Wrote {folder / given.network}.onnx. Measure it before it goes into tvideo/networks.")


if __name__ == "__main__":
    main()

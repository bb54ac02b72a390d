"""Train a network and write its weights into the package."""

import argparse
from importlib import import_module
from pathlib import Path

import cv2
import torch

from training.export import export
from training.loop import train
from training.textures import Textures

WEIGHTS = Path(__file__).parents[1] / "tvideo" / "methods" / "windowed" / "weights"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("network", choices=["motion", "lens", "lens_video"])
    parser.add_argument("--wallpapers", type=Path, default=Path("/usr/share/backgrounds"))
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for resuming")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    torch.set_num_threads(given.threads)
    cv2.setNumThreads(given.threads)
    recipe = import_module(f"training.{given.network}").RECIPE
    folder = given.work / f"{given.network}-{given.seed}"
    model = train(recipe, Textures(given.wallpapers), folder, given.seed)
    export(model, WEIGHTS / f"{given.network}.onnx")


if __name__ == "__main__":
    main()

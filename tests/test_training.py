"""One tiny round of each recipe, from drawing clips to a file that the product runs."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from tests.scenes import leaves
from tvideo.networks import INPUTS, runtime

torch = pytest.importorskip("torch", reason="training needs PyTorch: install the extra `training`")


@pytest.mark.parametrize("name", ["field", "motion", "lens", "lens_small"])
def test_a_round_changes_the_network_resumes_and_exports(name, tmp_path, rng):
    from training.export import export, load
    from training.loop import calibration_samples, train
    from training.textures import Textures

    torch.manual_seed(0)
    recipe = replace(import_module(f"training.{name}").RECIPE, rounds=1, clips=1, steps=3)
    textures, model = Textures([leaves(160, 480)]), recipe.model()
    seconds = train(recipe, model, textures, tmp_path, seed=1)
    assert model.residual.weight.abs().max() > 0  # it starts at zero
    assert train(recipe, recipe.model(), textures, tmp_path, seed=1) == seconds

    for head in model.heads:  # three steps leave these too small for float16
        torch.nn.init.normal_(model.get_submodule(head).weight, std=0.02)
    samples = calibration_samples(recipe, tmp_path)
    export(model, file := tmp_path / "net.onnx", {"seed": "1"}, samples)
    load(again := recipe.model(), file)
    side = 48 // model.coarse_step
    shapes = (model.fine.in_channels, 48, 48), (model.coarse.in_channels, side, side)
    inputs = [each[None] for each in (samples or [[rng.random(s, "f4") for s in shapes]])[0]]
    (result,) = runtime.load(file.read_bytes()).run(None, dict(zip(INPUTS, inputs, strict=True)))
    for network in (model, again):
        expected = network(*map(torch.from_numpy, inputs)).detach().numpy()
        error = np.linalg.norm(result - expected) / np.linalg.norm(expected)
        assert error < (0.1 if recipe.is_quantised else 1e-3)

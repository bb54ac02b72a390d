"""One tiny round of each recipe, from drawing clips to a file that OpenCV runs."""

from dataclasses import replace
from importlib import import_module

import cv2
import numpy as np
import pytest

from tests.scenes import leaves

torch = pytest.importorskip("torch", reason="training needs PyTorch: install the extra `training`")


@pytest.mark.parametrize("name", ["field", "motion", "lens", "lens_video"])
def test_a_round_changes_the_network_resumes_and_exports(name, tmp_path, rng):
    from training.export import export, load
    from training.loop import train
    from training.textures import Textures

    recipe = replace(import_module(f"training.{name}").RECIPE, rounds=1, clips=1, steps=3)
    textures, model = Textures([leaves(160, 480)]), recipe.model()
    seconds = train(recipe, model, textures, tmp_path, seed=1)
    assert model.residual.weight.abs().max() > 0  # it starts at zero
    assert train(recipe, recipe.model(), textures, tmp_path, seed=1) == seconds

    export(model, file := tmp_path / "net.onnx", {"seed": "1"})
    load(again := recipe.model(), file)
    side = 48 // model.coarse_step
    fine = rng.random((1, model.fine.in_channels, 48, 48), np.float32)
    coarse = rng.random((1, model.coarse.in_channels, side, side), np.float32)
    network = cv2.dnn.readNetFromONNX(str(file))
    network.setInput(fine, "fine")
    network.setInput(coarse, "coarse")
    expected = again(torch.from_numpy(fine), torch.from_numpy(coarse)).detach().numpy()
    np.testing.assert_allclose(network.forward(), expected, atol=1e-3 * np.abs(expected).max())

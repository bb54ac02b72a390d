"""Fit the blind estimate to drawn clips, and write tvideo/estimation/blind/fitted.npz.

    python -m benchmarks.fit.blind --cache FOLDER [--wallpapers FOLDER]

The network that reads edges is fitted to one set of clips, and the regressions that join it with
the spectrum to a second. The table that is printed is from a third. Seeded; about seven minutes
on one core, most of it for measuring the clips, which the cache keeps. Needs the `training` extra.
"""

import argparse
import pickle
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import torch
from scipy import optimize, special
from torch.nn import functional

from benchmarks.fit.blind_clips import draw_clip
from training.photographs import packaged_photographs
from training.textures import Textures
from tvideo.estimation.blind import verdict
from tvideo.estimation.blind.candidate import SHARP, Candidate
from tvideo.estimation.blind.edges import ACROSS, ALONG, EDGES, sharpest_edges
from tvideo.estimation.blind.fitted import FILE
from tvideo.estimation.blind.network import KINDS, read_edges
from tvideo.estimation.blind.patches import detailed_patches
from tvideo.estimation.blind.planes import grey_planes
from tvideo.estimation.blind.search import Matches, best_of_each_kind
from tvideo.estimation.blind.spectrum import mean_spectrum

# Seed, clips, their shape, and whether the spectrum is fitted too.
SETS = {
    "network": (1, 5000, (176, 240), False),
    "regressions": (2, 620, (240, 384), True),
    "check": (3, 200, (240, 384), True),
}
TEXTURES = 300
STEPS, BATCH, EDGES_A_STEP = 5000, 48, 40
RIDGE = 0.5
SIGMA_QUANTILE = 0.45  # sharpening too much costs more than sharpening too little


@dataclass(frozen=True)
class Case:
    blur: Candidate
    edges: np.ndarray
    matches: Matches | None


def measured(name: str, folder: Path, wallpapers: Path) -> list[Case]:
    """One of `SETS`, from the cache if it is there."""
    path = folder / f"{name}.pickle"
    if not path.exists():
        seed, count, shape, with_spectrum = SETS[name]
        random = np.random.default_rng(seed)
        textures = [
            _textures(wallpapers).draw(random).mean(axis=2).clip(0, 1)
            for _ in range(min(TEXTURES, count // 4))
        ]
        rows = []
        while len(rows) < count:
            frames, blur = draw_clip(textures, random, shape)
            planes = grey_planes(frames[:, None].astype(np.float32))
            if planes and len(edges := sharpest_edges(planes)):
                spectrum = mean_spectrum(detailed_patches(planes)) if with_spectrum else None
                rows.append((blur, edges, spectrum and best_of_each_kind(spectrum)))
        path.write_bytes(pickle.dumps(rows))
    return [Case(*row) for row in pickle.loads(path.read_bytes())]


@cache
def _textures(wallpapers: Path) -> Textures:
    return Textures(packaged_photographs(wallpapers).values())


def sigma_of(blur: Candidate) -> float:
    """Of a round blur; otherwise 0."""
    return blur.size * {"gaussian": 1, "disk": verdict.DISK_SIGMA}.get(blur.kind, 0)


def fit_network(cases: list[Case]) -> dict[str, np.ndarray]:
    torch.manual_seed(0)
    counts = torch.tensor([len(case.edges) for case in cases])
    edges = torch.tensor(np.array([np.resize(c.edges, (EDGES, c.edges.shape[1])) for c in cases]))
    kinds = torch.tensor([KINDS.index(case.blur.kind) for case in cases])
    sigmas = torch.tensor([sigma_of(case.blur) for case in cases])
    inputs = edges[..., :-2].reshape(-1, edges.shape[-1] - 2)
    mean, whiten = inputs.mean(0), _whitening(inputs)
    sizes = {"edge_1": (len(mean), 48), "edge_2": (48, 32), "pooled": (96, 32), "answer": (32, 5)}
    free = {name: torch.randn(n + 1, m) / n**0.5 for name, (n, m) in sizes.items()}

    def weights() -> dict[str, torch.Tensor]:
        first = whiten @ free["edge_1"][:-1]
        return free | {"edge_1": torch.vstack([first, free["edge_1"][-1] - mean @ first])}

    optimiser = torch.optim.AdamW([w.requires_grad_() for w in free.values()], weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, STEPS, pct_start=0.1)
    for _ in range(STEPS):
        chosen = torch.randint(len(cases), (BATCH,))
        # The first edges alone are what a larger frame, with more to choose from, would give.
        first = torch.minimum(torch.randint(EDGES // 4, 2 * EDGES, (BATCH,)), counts[chosen])
        rows = (torch.arange(EDGES_A_STEP) + torch.rand(BATCH, EDGES_A_STEP)) / EDGES_A_STEP
        rows = (0.9999 * rows * first[:, None]).long()
        reading = read_edges(weights(), _mirrored(edges[chosen[:, None], rows]), torch)
        sigma = sigmas[chosen]
        error = (reading[:, -1] - sigma.clip(min=1).log()).abs() * (sigma > 0)
        loss = functional.cross_entropy(reading[:, :-1], kinds[chosen]) + 4 * error.mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return {name: matrix.detach().numpy() for name, matrix in weights().items()}


def _whitening(inputs: torch.Tensor) -> torch.Tensor:
    """Profiles are much alike, and the steps would be slow to find the little that differs."""
    variances, axes = torch.linalg.eigh(torch.cov(inputs.T))
    return axes / (variances + 2e-3).sqrt() @ axes.T


def _mirrored(edges: torch.Tensor) -> torch.Tensor:
    """At random: each edge seen from its other end, and the whole picture as its negative."""
    size = len(ALONG) * len(ACROSS)
    grid = edges[..., :size].unflatten(-1, (len(ALONG), len(ACROSS)))
    grid = torch.where(torch.rand(*grid.shape[:2], 1, 1) < 0.5, grid.flip(-2), grid)
    grid = torch.where(torch.rand(len(grid), 1, 1, 1) < 0.25, -grid.flip(-1), grid)
    return torch.cat([grid.flatten(-2), edges[..., size:]], -1)


def is_close(found: Candidate, blur: Candidate) -> bool:
    """Of the same kind, and within 15% in size, or at the ends of a smear."""
    if found.kind != blur.kind:
        return False
    turn = np.radians((found.angle or 0) - (blur.angle or 0))
    miss = np.hypot(found.size * abs(np.cos(turn)) - blur.size, found.size * np.sin(turn))
    return miss <= max(0.15 * blur.size, 1.2 * (blur.kind == "motion"))


def best_answer(case: Case) -> str:
    """A disk that was not found is best undone as a Gaussian, and such a smear is best left."""
    if case.blur.kind == "disk" and not is_close(case.matches.disk.blur, case.blur):
        return "gaussian"
    if case.blur.kind == "motion" and not is_close(case.matches.motion.blur, case.blur):
        return "none"
    return case.blur.kind


def is_plainly_sharp(reading: np.ndarray) -> bool:
    return special.softmax(reading[:-1])[0] >= verdict.PLAINLY_SHARP


def fit_regressions(cases: list[Case], network: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    read = [(case, read_edges(network, case.edges)) for case in cases]
    terms = np.array([verdict.kind_terms(reading, case.matches) for case, reading in read])
    wanted = np.eye(len(KINDS))[[KINDS.index(best_answer(case)) for case in cases]]

    def cross_entropy(flat: np.ndarray) -> tuple[float, np.ndarray]:
        logs = special.log_softmax(terms @ flat.reshape(-1, len(KINDS)), axis=1)
        slope = (terms.T @ (np.exp(logs) - wanted)).ravel()
        return RIDGE * flat @ flat - (wanted * logs).sum(), 2 * RIDGE * flat + slope

    start = np.zeros(terms.shape[1] * len(KINDS))
    kind = optimize.minimize(cross_entropy, start, jac=True).x.reshape(-1, len(KINDS))
    read = [(case, reading) for case, reading in read if sigma_of(case.blur)]
    # A clip counts as far as a Gaussian will be the answer to it.
    terms_of_round = terms[[sigma_of(case.blur) > 0 for case in cases]]
    shares = special.softmax(terms_of_round @ kind, axis=1)[:, KINDS.index("gaussian")]
    widths = np.array([verdict.sigma_terms(reading, case.matches) for case, reading in read])
    logs = np.log([sigma_of(case.blur) for case, _ in read])

    def pinball(factors: np.ndarray) -> float:
        error = logs - widths @ factors
        return shares @ (np.hypot(error, 0.01) + (2 * SIGMA_QUANTILE - 1) * error)

    sigma = optimize.minimize(pinball, np.eye(widths.shape[1])[0]).x
    return {"kind": kind, "sigma": sigma}


def print_check(cases: list[Case], network: dict[str, np.ndarray]) -> None:
    outcomes = ("right", "other round kind, like width", "none", "wrong")
    tallies: dict[str, Counter] = defaultdict(Counter)
    for case in cases:
        reading = read_edges(network, case.edges)
        found = SHARP if is_plainly_sharp(reading) else verdict.weigh(reading, case.matches).best
        sigma = sigma_of(case.blur)
        is_like = abs(sigma_of(found) - sigma) < 0.15 * sigma
        first = [is_close(found, case.blur), is_like, found == SHARP, True].index(True)
        tallies[case.blur.kind][outcomes[first]] += 1
    print("| blur | clips |", " | ".join(outcomes), "|\n" + "|---" * 6 + "|")
    for kind in KINDS:
        counts = [tallies[kind].total(), *(tallies[kind][outcome] for outcome in outcomes)]
        print(f"| {kind} |", " | ".join(map(str, counts)), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cache", type=Path, required=True, help="empty it after a change of code")
    parser.add_argument("--wallpapers", type=Path, default=Path("/usr/share/backgrounds"))
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    arguments.cache.mkdir(parents=True, exist_ok=True)
    cases = {name: measured(name, arguments.cache, arguments.wallpapers) for name in SETS}
    network = fit_network(cases["network"])
    np.savez(FILE, **network, **fit_regressions(cases["regressions"], network))
    print_check(cases["check"], network)


if __name__ == "__main__":
    main()

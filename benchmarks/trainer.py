"""Training speed of each trainer on one thread, in star-passes per second of CPU time.

A star-pass is one star's share of an optimiser step, forward and backward. The stars are random
numbers with five features and one context column. Run: python benchmarks/trainer.py
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import torch

from vmduck.scoring.cpu.compiled import CompiledTrainer
from vmduck.scoring.reference import NflowsTrainer
from vmduck.scoring.stacked import StackedTrainer
from vmduck.scoring.training import FlowJob, Trainer, network_for
from vmduck.settings.recipe import load_recipe

STARS = 150_000  # about those near the fiducial region of one patch


def star_passes_per_second(trainer: Trainer, model: str, steps: int, flows: int = 1) -> float:
    """The rate of a whole training, with its set-up and the drawing of batches."""
    table = np.random.default_rng(0).standard_normal((STARS, 6), np.float32)

    def seconds(steps: int) -> float:
        recipe = load_recipe(model, {"steps": steps, "average_epochs": 1})
        rows = np.arange(STARS)
        jobs = [
            FlowJob(table, rows, (0,), (1, 2, 3, 4, 5), (seed,), recipe) for seed in range(flows)
        ]
        start = time.process_time()
        trainer.train(jobs, 1, lambda _: None)
        return time.process_time() - start

    seconds(1)  # compiles, and fills caches
    return flows * steps * load_recipe(model).batch_size / seconds(steps)


def paper_rate() -> float:
    """The paper's network in nflows."""
    return star_passes_per_second(NflowsTrainer("cpu"), "paper", steps=40)


def nflows_rate() -> float:
    """The default network in nflows, one flow at a time."""
    return star_passes_per_second(NflowsTrainer("cpu"), "anode", steps=150)


def stacked_rate() -> float:
    """The default network in the stacked torch trainer."""
    return star_passes_per_second(StackedTrainer("cpu"), "anode", steps=40, flows=48)


def compiled_rate() -> float:
    """The default network in the compiled kernel."""
    return star_passes_per_second(CompiledTrainer(), "anode", steps=1500, flows=2)


def matmul_flops(size: int = 1024, repeats: int = 5) -> float:
    """The machine's float32 FLOP/s in a large matrix product."""
    torch.set_num_threads(1)
    a = torch.randn(size, size)
    out = a @ a
    start = time.process_time()
    for _ in range(repeats):
        torch.mm(a, a, out=out)
    return repeats * 2 * size**3 / (time.process_time() - start)


def flops_per_star_pass(model: str) -> int:
    """A multiply and an add for each unmasked weight: once forward, twice backward."""
    network = network_for(load_recipe(model), features=5, context=1)
    return 6 * network.blocks * sum(int(mask.sum()) for mask in network.masks)


TRAINERS: dict[str, tuple[str, Callable[[], float]]] = {
    "paper network, nflows": ("paper", paper_rate),
    "default network, nflows": ("anode", nflows_rate),
    "default network, stacked torch": ("anode", stacked_rate),
    "default network, compiled": ("anode", compiled_rate),
}


def measure(rounds: int = 3) -> tuple[dict[str, float], float]:
    """The median rate of each trainer, and of the matrix product, over interleaved rounds."""
    measures = [*(rate for _, rate in TRAINERS.values()), matmul_flops]
    *rates, peak = np.median([[rate() for rate in measures] for _ in range(rounds)], axis=0)
    return dict(zip(TRAINERS, map(float, rates), strict=True)), float(peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="measurements of each trainer")
    rates, peak = measure(max(1, parser.parse_args().rounds))
    paper, nflows, *_ = rates.values()
    print(f"{'':32}{'star-passes/s':>14}{'× paper':>10}{'× nflows':>10}{'of matmul':>11}")
    for name, rate in rates.items():
        share = rate * flops_per_star_pass(TRAINERS[name][0]) / peak
        print(f"{name:32}{rate:14,.0f}{rate / paper:10.1f}{rate / nflows:10.1f}{share:11.0%}")
    print(f"float32 matrix product: {peak / 1e9:.1f} GFLOP/s")


if __name__ == "__main__":
    main()

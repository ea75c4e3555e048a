"""Flows built by nflows itself and trained one by one, as in the authors' ANODE demo."""

import math
import threading
from collections.abc import Sequence

import numpy as np
import torch
from nflows import transforms
from nflows.distributions import StandardNormal
from nflows.flows import Flow

from vmduck.scoring.network import Network
from vmduck.scoring.stacked import SCORE_ROWS, map_torch_threads
from vmduck.scoring.training import FlowJob, Tick, TrainedFlow

_GLOBAL_RNG = threading.Lock()  # torch's layers take their first weights from one generator
_TICK_STEPS = 10


def build_flow(network: Network, *, batch_norm: bool = False, seed: int = 0) -> Flow:
    """Blocks of an affine MADE, batch norm if asked for, and a reversal."""
    blocks: list[transforms.Transform] = []
    with _GLOBAL_RNG, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        for _ in range(network.blocks):
            blocks.append(
                transforms.MaskedAffineAutoregressiveTransform(
                    network.features,
                    network.hidden_units,
                    context_features=network.context or None,
                    num_blocks=network.hidden_layers - 1,  # those after its first hidden layer
                    use_residual_blocks=False,
                )
            )
            if batch_norm:
                blocks.append(transforms.BatchNorm(network.features))
            blocks.append(transforms.ReversePermutation(network.features))
    # nflows keeps one float64 constant, which Apple's GPUs cannot hold.
    return Flow(transforms.CompositeTransform(blocks), StandardNormal([network.features])).float()


class NflowsTrainer:
    def __init__(self, device: str) -> None:
        self.device = torch.device(device)

    def train(self, jobs: Sequence[FlowJob], threads: int, tick: Tick) -> list[TrainedFlow]:
        threads = threads if self.device.type == "cpu" else 1
        return map_torch_threads(self._train, jobs, threads, tick)

    def _train(self, job: FlowJob, tick: Tick) -> TrainedFlow:
        recipe, columns, split = job.recipe, job.columns, len(job.context)
        seed = int(job.rng("weights").integers(2**63))
        flow = build_flow(job.network, batch_norm=recipe.batch_norm, seed=seed).to(self.device)
        adam = torch.optim.Adam(flow.parameters(), weight_decay=recipe.weight_decay)

        def log_prob(inputs: np.ndarray) -> torch.Tensor:
            stars = torch.as_tensor(inputs, device=self.device)
            return flow.log_prob(stars[:, split:], stars[:, :split] if split else None)

        @torch.no_grad()
        def score() -> np.ndarray:
            flow.eval()
            inputs = job.score_inputs()
            starts = range(0, len(inputs), SCORE_ROWS)
            parts = [log_prob(inputs[at : at + SCORE_ROWS]).cpu().numpy() for at in starts]
            flow.train()
            return np.concatenate([np.empty(0, np.float32), *parts])

        epoch = math.ceil(len(job.rows) / recipe.batch_size)
        epoch_ends = range(job.steps, 0, -epoch)[: recipe.average_epochs]
        batches = (batch for chunk in job.batches() for batch in chunk)
        losses, snapshots = np.full(job.steps, np.nan, np.float32), []
        for step, (batch, rate) in enumerate(zip(batches, job.learning_rates(), strict=True), 1):
            adam.param_groups[0]["lr"] = float(rate)
            adam.zero_grad()
            loss = -log_prob(job.table[batch][:, columns]).mean()
            losses[step - 1] = loss.item()
            if not np.isfinite(losses[step - 1]):
                return TrainedFlow(
                    job, losses, np.full(len(job.score_rows), np.nan, np.float32), None
                )
            loss.backward()
            if recipe.clip is not None:
                torch.nn.utils.clip_grad_norm_(flow.parameters(), recipe.clip)
            adam.step()
            if step in epoch_ends:
                snapshots.append(score())
            if step % _TICK_STEPS == 0:
                tick(_TICK_STEPS)
        tick(job.steps % _TICK_STEPS)
        return TrainedFlow(job, losses, log_mean_density(np.stack(snapshots)), None)


def log_mean_density(log_probs: np.ndarray) -> np.ndarray:
    """ln of the mean density (n,) from ln p (epochs, n)."""
    return (torch.as_tensor(log_probs).logsumexp(0) - math.log(len(log_probs))).numpy()

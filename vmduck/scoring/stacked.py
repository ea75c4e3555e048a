"""Many flows trained at once in torch, with one batched product for each layer.

The flows of a stack share nothing but the call: each has its own weights, batches, learning
rate and gradient norm. This is the trainer for GPUs, and for CPUs without numba.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from vmduck.scoring.network import HALF_LOG_TWO_PI, MIN_SCALE, Network
from vmduck.scoring.training import (
    BETA1,
    BETA2,
    CHUNK_STEPS,
    CLIP_EPSILON,
    EPSILON,
    FlowJob,
    Item,
    Result,
    Tick,
    TrainedFlow,
    map_threads,
)

SCORE_ROWS = 16384  # stars in one forward pass
_CPU_BYTES = 128 * 2**20  # larger stacks only fall out of the cache


def log_density(network: Network, layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    """ln p (flow, star) of inputs (flow, context + features, star).

    `layers` holds a matrix (flow, out, in) and a bias (flow, out, 1) for each layer of each block.
    """
    context, x = inputs.split([network.context, network.features], dim=1)
    tensors, log_scales = iter(layers), []
    for _ in range(network.blocks):
        h = torch.cat([context, x], dim=1)
        for layer in range(network.hidden_layers + 1):
            matrix, bias = next(tensors), next(tensors)
            h = torch.baddbmm(bias, matrix, h.relu_() if layer else h)
        u, shift = h.unflatten(1, (network.features, 2)).unbind(2)
        scale = torch.nn.functional.softplus(u.contiguous()) + MIN_SCALE
        x = (scale * x + shift).flip(1)
        log_scales.append(scale.log())
    return (sum(log_scales) - 0.5 * x.square() - HALF_LOG_TWO_PI).sum(dim=1)


def split_layers(network: Network, weights: Tensor) -> list[Tensor]:
    """The layers that `log_density` takes, as views of weights (flow, blocks, block_size)."""
    return [
        tensor
        for block in weights.unbind(1)
        for matrix, bias in network.layers(block)
        for tensor in (matrix, bias.unsqueeze(-1))
    ]


class Stack:
    """The weights (flow, blocks, block_size) of several flows, and their Adam state."""

    def __init__(self, jobs: Sequence[FlowJob], device: torch.device) -> None:
        self.network, self.recipe = jobs[0].network, jobs[0].recipe
        initial = np.stack([job.initial_weights() for job in jobs])
        self.weights = torch.as_tensor(initial, device=device)
        self.mask = torch.as_tensor(self.network.block_mask.astype(np.float32), device=device)
        self.mean, self.square = torch.zeros_like(self.weights), torch.zeros_like(self.weights)
        self.steps = 0

    def step(self, inputs: Tensor, rates: Tensor) -> Tensor:
        """One Adam step on inputs (flow, columns, star) at rates (flow,). Returns the losses."""
        layers = [t.detach().requires_grad_() for t in split_layers(self.network, self.weights)]
        losses = -log_density(self.network, layers, inputs).mean(dim=1)
        parts = torch.autograd.grad(losses.sum(), layers)
        grad = torch.cat([part.flatten(1) for part in parts], dim=1).view_as(self.weights)
        grad *= self.mask
        if self.recipe.clip is not None:
            norm = grad.square().sum(dim=(1, 2), keepdim=True).sqrt()
            grad *= (self.recipe.clip / (norm + CLIP_EPSILON)).clamp(max=1)
        if self.recipe.weight_decay:
            grad += self.recipe.weight_decay * self.weights
        self.steps += 1
        self.mean.mul_(BETA1).add_((1 - BETA1) * grad)
        self.square.mul_(BETA2).add_((1 - BETA2) * grad.square())
        spread = (self.square / (1 - BETA2**self.steps)).sqrt_().add_(EPSILON)
        self.weights -= (rates / (1 - BETA1**self.steps))[:, None, None] * self.mean / spread
        return losses.detach()


def map_torch_threads(
    work: Callable[[Item, Tick], Result], items: Sequence[Item], threads: int, tick: Tick
) -> list[Result]:
    """`map_threads` with each torch operation on one thread, so that sums do not depend on them."""

    def limited(item: Item, tick: Tick) -> Result:
        torch.set_num_threads(1)  # here, since a new thread's products do not inherit the limit
        return work(item, tick)

    before = torch.get_num_threads()
    try:
        return map_threads(limited, items, threads, tick)
    finally:
        torch.set_num_threads(before)


class StackedTrainer:
    def __init__(self, device: str) -> None:
        self.device = torch.device(device)

    def train(self, jobs: Sequence[FlowJob], threads: int, tick: Tick) -> list[TrainedFlow]:
        threads = threads if self.device.type == "cpu" else 1
        size = min(stack_size(jobs[0], self._spare_bytes()), math.ceil(len(jobs) / threads))
        stacks = [jobs[start : start + size] for start in range(0, len(jobs), size)]
        fits = map_torch_threads(self._train_stack, stacks, threads, tick)
        return [fit for stack in fits for fit in stack]

    def log_prob(self, network: Network, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """ln p (n,) of inputs (n, context + features) under one flow."""
        layers = split_layers(network, torch.as_tensor(weights[None], device=self.device))
        parts = torch.as_tensor(inputs.T[None], device=self.device).split(SCORE_ROWS, dim=2)
        return torch.cat([log_density(network, layers, part)[0] for part in parts]).cpu().numpy()

    def _train_stack(self, jobs: Sequence[FlowJob], tick: Tick) -> list[TrainedFlow]:
        stack = Stack(jobs, self.device)
        columns = [job.columns for job in jobs]
        batches = [job.batches() for job in jobs]
        # A flow with fewer steps than the others then idles at a learning rate of zero.
        rates = np.zeros((max(job.steps for job in jobs), len(jobs)), np.float32)
        for flow, job in enumerate(jobs):
            rates[: job.steps, flow] = job.learning_rates()

        losses = []
        for start in range(0, len(rates), CHUNK_STEPS):
            chunk = rates[start : start + CHUNK_STEPS]
            inputs = np.zeros((*chunk.shape, len(columns[0]), stack.recipe.batch_size), np.float32)
            for flow, job in enumerate(jobs):
                if start < job.steps:
                    stars = job.table.take(next(batches[flow]), axis=0)
                    inputs[: len(stars), flow] = stars[..., columns[flow]].swapaxes(1, 2)
            on_device = (torch.as_tensor(array, device=self.device) for array in (inputs, chunk))
            losses.append(torch.stack(list(map(stack.step, *on_device))).cpu().numpy())
            tick(int(np.count_nonzero(chunk)))

        curves, fits = np.concatenate(losses).T, []
        for flow, (job, weights) in enumerate(zip(jobs, stack.weights.cpu().numpy(), strict=True)):
            log_prob = self.log_prob(stack.network, weights, job.score_inputs())
            fits.append(TrainedFlow(job, curves[flow, : job.steps], log_prob, weights))
        return fits

    def _spare_bytes(self) -> int:
        if self.device.type == "cuda":
            return torch.cuda.mem_get_info(self.device)[0] // 2
        if self.device.type == "mps":
            return torch.mps.recommended_max_memory() // 4
        return _CPU_BYTES


def stack_size(job: FlowJob, spare_bytes: int) -> int:
    """How many flows like this one fit: activations and gradients, batches, and Adam's arrays."""
    network, columns = job.network, len(job.columns)
    activations = network.blocks * (network.hidden_layers * network.hidden_units + 8 * columns)
    floats = job.recipe.batch_size * (2 * activations + CHUNK_STEPS * columns)
    floats += 8 * network.blocks * len(network.block_mask)
    return max(1, spare_bytes // (4 * floats))

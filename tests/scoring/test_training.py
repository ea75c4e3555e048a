"""Gradients and optimiser steps against torch's autograd, Adam, clipping and schedule."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from vmduck.scoring.cpu.compiled import CompiledFlow, CompiledTrainer
from vmduck.scoring.stacked import Stack, StackedTrainer, log_density, split_layers, stack_size


def torch_loss(job, weights, batch):
    masked = weights * torch.tensor(job.network.block_mask)
    inputs = torch.tensor(job.table[batch][:, job.columns].T[None]).double()
    return -log_density(job.network, split_layers(job.network, masked[None]), inputs).mean()


sizes = st.fixed_dictionaries(
    {
        "features": st.integers(1, 6),
        "context": st.integers(0, 4),
        "blocks": st.integers(1, 4),
        "hidden_layers": st.integers(1, 3),
        "hidden_units": st.integers(1, 40),
        "batch_size": st.integers(2, 300),
    }
)


@given(sizes=sizes)
def test_kernel_gradient_matches_autograd(make_job, rough_weights, sizes):
    job = make_job(steps=1, **sizes)
    weights, batches = rough_weights(job.network), next(job.batches())
    flow = CompiledFlow(job.network, weights)
    losses = flow.train(job, batches, np.zeros(1))

    reference = torch.tensor(weights).double().requires_grad_()
    loss = torch_loss(job, reference, batches[0])
    loss.backward()
    assert losses[0] == pytest.approx(loss.item(), rel=1e-5)
    expected = reference.grad.numpy()
    np.testing.assert_allclose(flow.gradient, expected, atol=2e-5 * np.abs(expected).max())


@pytest.mark.parametrize("trainer", [StackedTrainer("cpu"), CompiledTrainer()], ids=type)
@pytest.mark.parametrize("settings", [{"clip": 0.5}, {"weight_decay": 0.1, "batch_size": 100}])
def test_steps_match_torch_adam(make_job, trainer, settings, monkeypatch):
    for module in ("training", "stacked"):
        monkeypatch.setattr(f"vmduck.scoring.{module}.CHUNK_STEPS", 5)
    job = make_job(steps=12, **settings)
    weights = torch.tensor(job.initial_weights()).double().requires_grad_()
    adam = torch.optim.Adam([weights], weight_decay=job.recipe.weight_decay)
    cycle = torch.optim.lr_scheduler.OneCycleLR(adam, 5e-3, total_steps=12, cycle_momentum=False)
    losses = []
    for batch in np.concatenate(list(job.batches())):
        adam.zero_grad()
        loss = torch_loss(job, weights, batch)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights, job.recipe.clip or np.inf)
        adam.step()
        cycle.step()
        losses.append(loss.item())

    ticks = []
    [fit] = trainer.train([job], 1, ticks.append)
    assert ticks == [5, 5, 2]
    np.testing.assert_allclose(fit.losses, losses, rtol=1e-5)
    np.testing.assert_allclose(fit.weights, weights.detach(), atol=1e-4)


@given(n=st.integers(1, 900), batch_size=st.integers(2, 64), steps=st.integers(1, 600))
def test_batches_use_every_star_equally(make_job, n, batch_size, steps):
    job = make_job(n=n, batch_size=batch_size, steps=steps)
    batches = np.concatenate(list(job.batches()))
    assert batches.shape == (min(steps, np.ceil(50 * n / batch_size)), batch_size)
    assert np.ptp(np.bincount(batches.ravel(), minlength=n)) <= 1
    assert (job.learning_rates() > 0).all()


def test_kernel_refuses_rows_outside_the_table(make_job):
    job = make_job(n=10)
    with pytest.raises(IndexError):
        CompiledFlow(job.network, job.initial_weights()).train(
            job, np.array([[0, 10]]), np.zeros(1)
        )


def test_a_stack_keeps_to_its_device(make_job):
    stack = Stack(
        [make_job(seed=seed, clip=2, blocks=1) for seed in range(3)], torch.device("meta")
    )
    losses = stack.step(torch.empty(3, 6, 256, device="meta"), torch.empty(3, device="meta"))
    assert losses.shape == (3,)
    assert {losses.device.type, stack.weights.device.type} == {"meta"}


def test_stacks_are_sized_to_memory(make_job):
    job = make_job()
    assert stack_size(job, 0) == 1
    assert 130 < stack_size(job, 2**30) < stack_size(job, 2**33)

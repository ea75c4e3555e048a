"""Both trainers evaluate the flow that nflows evaluates."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from vmduck.scoring.cpu.compiled import CompiledTrainer
from vmduck.scoring.network import Network
from vmduck.scoring.reference import build_flow
from vmduck.scoring.stacked import StackedTrainer

networks = st.builds(
    Network,
    features=st.integers(1, 6),
    context=st.integers(0, 4),
    blocks=st.integers(1, 3),
    hidden_layers=st.integers(1, 3),
    hidden_units=st.integers(1, 40),
)


@torch.no_grad()
def nflows_log_prob(network, weights, inputs):
    flow = build_flow(network).double()
    mades = [m.autoregressive_net for m in flow.modules() if hasattr(m, "autoregressive_net")]
    unsort = np.argsort(np.argsort(network.hidden_degrees, kind="stable"))
    split = network.context
    for made, block in zip(mades, torch.tensor(weights).double(), strict=True):
        linears = [made.initial_layer, *(b.linear for b in made.blocks), made.final_layer]
        for linear, (matrix, bias) in zip(linears, network.layers(block), strict=True):
            if linear is not made.final_layer:
                matrix, bias = matrix[unsort], bias[unsort]
            if linear is not made.initial_layer:
                matrix = matrix[:, unsort]
            elif split:
                # nflows puts a ReLU on its context layer; a large bias keeps that linear.
                made.context_layer.weight.copy_(matrix[:, :split])
                made.context_layer.bias.fill_(1000)
                matrix, bias = matrix[:, split:], bias - 1000
            linear.weight.copy_(matrix)
            linear.bias.copy_(bias)
    inputs = torch.tensor(inputs).double()
    return flow.log_prob(inputs[:, split:], inputs[:, :split] if split else None).numpy()


def random_inputs(network, n):
    return np.random.default_rng(n).standard_normal((n, network.context + network.features), "f4")


@pytest.mark.parametrize("trainer", [StackedTrainer("cpu"), CompiledTrainer()], ids=type)
class TestAgainstNflows:
    @given(network=networks, n=st.integers(1, 300))
    def test_any_size(self, trainer, rough_weights, network, n):
        weights, inputs = rough_weights(network), random_inputs(network, n)
        expected = nflows_log_prob(network, weights, inputs)
        assert trainer.log_prob(network, weights, inputs) == pytest.approx(expected, rel=1e-4)

    @pytest.mark.parametrize("u", [-100, -20, -5, 0, 5, 20, 100])
    def test_extreme_scales(self, trainer, rough_weights, u):
        network = Network(5, 1, 5, 2, 32)
        weights, inputs = rough_weights(network), random_inputs(network, 50)
        network.layers(weights)[-1][1][-1, ::2] = u
        expected = nflows_log_prob(network, weights, inputs)
        assert trainer.log_prob(network, weights, inputs) == pytest.approx(expected, rel=1e-4)


def test_inverse_recovers_the_noise(rough_weights):
    network = Network(4, 2, 3, 2, 16)
    weights, inputs = rough_weights(network), random_inputs(network, 20).astype(float)
    context, noise = inputs[:, :2], inputs[:, 2:]
    x = network.invert(weights, noise, context)
    shifted = [network.invert(weights, noise + 1e-7 * unit, context) for unit in np.eye(4)]
    _, log_volume = np.linalg.slogdet((np.stack(shifted, axis=1) - x[:, None]) / 1e-7)
    expected = -0.5 * (noise**2 + np.log(2 * np.pi)).sum(axis=1) - log_volume
    assert nflows_log_prob(network, weights, np.c_[context, x]) == pytest.approx(expected, rel=1e-4)

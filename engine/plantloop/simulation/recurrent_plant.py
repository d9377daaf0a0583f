"""A nonlinear model in discrete time as the plant of a loop, run one scan at a time."""

import numpy as np

from plantloop.core.values import Floats
from plantloop.models.model import values_of
from plantloop.models.recurrent.model import RecurrentModel


class RecurrentPlant:
    """From rest at its operating point. The `step` need not be its sample time. Outputs are read just before a move."""

    def __init__(self, model: RecurrentModel, step: float) -> None:
        assert model.period
        network, delays = model.network, np.array(model.delay_samples)
        self._fixed = network.kinds, network.firsts, network.sources, network.weights, delays, step / model.period
        moves = values_of(model.inputs)[:, 0]
        # Beside the dead time, the ring holds the sample under way and the one after it.
        past = np.tile(moves, (delays.max() + 3, 1))
        self._outputs = values_of(model.outputs)[:, 0]
        self.memory = [moves, np.array(model.rest), past, np.zeros(2), self._outputs]

    def outputs(self) -> Floats:
        return self._outputs.copy()

    def advance(self, inputs: Floats) -> None:
        """Hold the inputs for one step."""
        from plantloop.models.recurrent.kernels import hold_network

        hold_network(*self._fixed, np.array(inputs, dtype=float), *self.memory)

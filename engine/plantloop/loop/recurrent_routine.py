"""A nonlinear model in discrete time as one operation in a loop's table."""

from plantloop.core.values import Floats
from plantloop.models.recurrent.model import RecurrentModel
from plantloop.operations.routine import Routine
from plantloop.simulation.recurrent_plant import RecurrentPlant


class RecurrentRoutine(Routine):
    """Given the inputs, it makes the outputs one scan later."""

    def __init__(self, model: RecurrentModel, step: float) -> None:
        super().__init__(given=len(model.inputs), made=len(model.outputs))
        self._plant = RecurrentPlant(model, step)

    def memory(self) -> list[Floats]:
        return self._plant.memory

    def run(self) -> None:
        self._plant.advance(self.given)
        self.made[:] = self._plant.outputs()

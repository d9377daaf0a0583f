"""A model's free run beside its record, as numbers for a script."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantloop.core.presentation import SeriesColumn, TimeSeries
from plantloop.core.result import Result
from plantloop.core.values import Floats
from plantloop.core.wall_clock import WallClock
from plantloop.models.model import Channel


@dataclass(frozen=True)
class RunBesideRecord:
    """Each array has a row for each output. `loads` is None where none was estimated."""

    time: Floats
    inputs: Sequence[SeriesColumn]
    outputs: Sequence[Channel]
    measured: Floats
    simulated: Floats
    loads: Floats | None = None
    clock: WallClock | None = None


class WithResiduals(Result):
    """A result that holds a model's run on a record."""

    @abstractmethod
    def run_beside_record(self) -> RunBesideRecord: ...

    @property
    def load(self) -> Floats:
        """What unmeasured upsets added to each output, as a row for each. It is zero if none was estimated."""
        run = self.run_beside_record()
        return np.zeros_like(run.measured) if run.loads is None else run.loads

    @property
    def residuals(self) -> Floats:
        """The measured outputs less the model's run and the `load`, as a row for each."""
        run = self.run_beside_record()
        return run.measured - run.simulated - self.load

    def time_series(self) -> list[TimeSeries]:
        run = self.run_beside_record()
        kinds = {"": run.measured, " model": run.simulated, " load": run.loads, " residual": self.residuals}
        columns = list(run.inputs)
        for place, output in enumerate(run.outputs):
            columns += [
                SeriesColumn(output.name + kind, output.unit, rows[place])
                for kind, rows in kinds.items()
                if rows is not None
            ]
        return [TimeSeries(run.time, columns, run.clock)]

"""A network fitted to a record."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from plantloop.core.errors import DataError
from plantloop.core.values import Floats
from plantloop.identify.estimate import Estimate, nudged
from plantloop.identify.least_squares import triangle_of
from plantloop.identify.record import Record
from plantloop.identify.recurrent.groundwork import ranges_of
from plantloop.identify.recurrent.shooting import Shooting, Shot, pieces_of
from plantloop.identify.recurrent.template import Template
from plantloop.identify.validation.covariance import axes_of_influence
from plantloop.models.model import values_of
from plantloop.models.recurrent.first_state import UsualStates
from plantloop.models.recurrent.model import RecurrentModel, fields_at
from plantloop.models.recurrent.steady import RestPoint, rest_near

DIVERGES = (
    "Every model of this structure diverges when it is run freely on the record. Lower the order or the degree, or "
    "choose another structure."
)
# Tolerances and most steps of the minimisation: while the pieces are short, to compare forms, and for the final model.
_EARLY = 1e-2, 8
_ROUGH = 1e-3, 25
_FINAL = 1e-4, 50
# Shooting starts on this many pieces, of at least so many rows. If even those diverge, it starts on the shortest.
_PIECES = 16
_USUAL_PIECE = 100
_SHORTEST_PIECE = 20
_ROWS_PER_PARAMETER = 3
# An operating point lies within this share of each signal's range.
_INSIDE = 0.99
# A direction of the parameters with less than this share of the strongest one's effect leaves the model the same.
_REDUNDANT = 1e-8


class NetworkForm(ABC):
    """What a structure knows of its network: how to draw it, and how to put it in words."""

    structure: str
    template: Template
    # An integrating output rests anywhere, so its operating point is found from the output and not from the inputs.
    integrates: bool = False

    @property
    @abstractmethod
    def orders(self) -> str: ...

    @property
    def size(self) -> int:
        return len(self.template.priors)

    @property
    def choices(self) -> dict[str, float]:
        return {}

    @property
    def loads(self) -> list[int]:
        """The parameters that are a steady load on an integrator."""
        return []

    def shooting(self, record: Record, usual: UsualStates, length: float = math.inf) -> Shooting:
        pieces = pieces_of(record, self.template.delays, length)
        return Shooting(self.template, pieces, record.output_spreads, usual, self.integrates)

    def parameters(self, values: Floats) -> dict[str, float]:
        """Those that mean something by themselves, in the plant's units."""
        return {}

    @abstractmethod
    def equation(self, values: Floats) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class RecurrentEstimate(Estimate):
    """`shot` is on whole runs. A neighbour's rest is sought `near` that of the estimate that it came from."""

    record: Record
    form: NetworkForm
    shot: Shot
    usual: UsualStates
    near: RestPoint | None = None

    @classmethod
    def fitted(
        cls, record: Record, form: NetworkForm, values: Floats, usual: UsualStates | None = None, is_near: bool = False
    ) -> Self:
        """From starting values. Unless they are `is_near` their best, short pieces are fitted first."""
        return cls._shot_at(record, form, values, usual, is_near, _ROUGH)

    @classmethod
    def _shot_at(
        cls,
        record: Record,
        form: NetworkForm,
        values: Floats,
        usual: UsualStates | None,
        is_near: bool,
        effort: tuple[float, int],
    ) -> Self:
        template = form.template
        rows = sum(piece.outputs.size for piece in pieces_of(record, template.delays))
        if rows < _ROWS_PER_PARAMETER * form.size:
            raise DataError(
                f"Too few samples: {form.size} parameters need {_ROWS_PER_PARAMETER} times as many rows. Lower the "
                "order or the degree, or record for longer."
            )
        order = template.network.states
        usual = usual or UsualStates(np.zeros(order), np.eye(order))
        usual_piece = max(len(record.longest) // _PIECES, _USUAL_PIECE)
        lengths = [_SHORTEST_PIECE, usual_piece, math.inf]
        # The longest pieces on which the start stays in bounds come first.
        for first in reversed(range(len(lengths) if is_near else len(lengths) - 1)):
            reached = values
            for length in lengths[first:]:
                shooting = form.shooting(record, usual, length)
                if (shot := shooting.started(reached)) is None:
                    break
                shot = (
                    shooting.refined(shot, *effort)
                    if length == math.inf
                    else shooting.refined(shot, *_EARLY, is_early=True)
                )
                reached, usual = shot.values, UsualStates.of(shooting.states(shot))
            else:
                assert shot
                return cls(record, form, shot, usual)
            if reached is not values:
                break
        raise DataError(DIVERGES)

    @property
    def structure(self) -> str:  # type: ignore[override]
        return self.form.structure

    @property
    def size(self) -> int:
        return self.form.size

    @property
    def orders(self) -> str:
        return self.form.orders

    @property
    def choices(self) -> dict[str, float]:
        return self.form.choices

    @property
    def parameters(self) -> dict[str, float]:
        return self.form.parameters(self.shot.values)

    @cached_property
    def shooting(self) -> Shooting:
        return self.form.shooting(self.record, self.usual)

    def criterion(self, rows: float, price: float | None = None) -> float:
        """Schwarz's for so many independent rows, or the like with another price on each parameter."""
        return 2 * rows * math.log(self.shot.error) + self.size * (price or math.log(rows + 2))

    def refit(self, record: Record, is_final: bool = True) -> Self:
        again = self
        if record is not self.record or is_final:
            again = self._shot_at(record, self.form, self.shot.values, self.usual, True, _FINAL if is_final else _ROUGH)
        if not self.form.loads:
            return again
        return replace(again, shot=again.shooting.levelled(again.shot, self.form.loads))

    def neighbours(self) -> Iterator[tuple[Self, float]]:
        jacobian, _ = self.shooting.jacobian(self.shot)
        triangle = triangle_of([jacobian, np.diag(self.shooting.penalties(self.shot))])
        sizes = np.linalg.norm(triangle, axis=0) + 1e-300
        root = np.linalg.pinv(triangle / sizes, rtol=_REDUNDANT) / sizes[:, None]
        # Each output's errors are put end to end, so that their spectrum means something.
        errors = self.shot.errors
        by_output = jacobian.reshape(len(jacobian), *errors.shape).transpose(0, 2, 1).reshape(len(jacobian), -1)
        axes = axes_of_influence(root @ (root.T @ by_output), errors.T.ravel(), 1.0, len(jacobian))
        nearby = nudged(
            self.shot.values, axes, lambda values: replace(self, shot=self.shot._replace(values=values), near=self.rest)
        )
        return ((neighbour, share) for neighbour, share in nearby if neighbour.rest)

    @cached_property
    def rest(self) -> RestPoint | None:
        """At the mean inputs, or if the model has no rest there, at the mean outputs."""
        record, network = self.record, self.form.template.taking(self.shot.values)
        means = values_of((*record.inputs, *record.outputs))[:, 0]
        middles, spans = record.once(ranges_of).mean(axis=1), np.diff(record.once(ranges_of))[:, 0]
        width = len(record.inputs)
        by_inputs, by_outputs = dict(enumerate(means[:width])), dict(enumerate(means[width:], width))
        settled = network.run(self.usual.mean, np.tile(means[:width], (_USUAL_PIECE, 1))).states[-1]
        guesses = [self.near[:2]] if self.near else [(self.usual.mean, means[:width]), (settled, means[:width])]
        for held in [by_outputs] if self.form.integrates else [by_inputs, by_outputs]:
            for state, inputs in guesses:
                rest = rest_near(network, state, inputs, spans, held)
                # A slow mode can put the rest beyond anything that the record has seen.
                if rest and (np.abs(np.append(rest.inputs, rest.outputs) - middles) < _INSIDE * spans / 2).all():
                    return rest
        return None

    @cached_property
    def model(self) -> RecurrentModel:
        record, template = self.record, self.form.template
        if self.rest is None:
            raise DataError("The model has no steady state within the range of the record. Choose another structure.")
        return RecurrentModel(
            **record.description | fields_at(self.rest, record.inputs, record.outputs),
            sample_time=record.step,
            input_delays=[record.step * delay for delay in template.delays] if any(template.delays) else (),
            nodes=template.taking(self.shot.values).nodes(),
            ranges=record.once(ranges_of),
            mean_state=self.usual.mean,
            state_axes=self.usual.axes,
            equation=() if self.near else self.form.equation(self.shot.values),
        )

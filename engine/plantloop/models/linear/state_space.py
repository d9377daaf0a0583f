"""State-space models, continuous or discrete, with dead times on their inputs and outputs."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from plantloop.core import limits
from plantloop.core.numbers import counted
from plantloop.core.values import Array, Complexes, Floats
from plantloop.models.linear.matrices import System
from plantloop.models.linear.parts import Part
from plantloop.models.linear.realisation import Realisation, transfer_function_of
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model, Roots

DeadTime = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class DeadTimes(NamedTuple):
    inputs: Floats
    outputs: Floats


class StateSpace(Model):
    """x' = a x + b u + k e, y = c x + d u + e; with a `sample_time`, x' is the next state.

    u is each input after its dead time, and each output follows y after its own. k is the `kalman_gain`, and the
    white noise e has the `noise_covariance`; only an identified model has them.
    """

    kind_title: ClassVar[str] = "state space"
    has_states: ClassVar[bool] = True

    kind: Literal["state-space"] = "state-space"
    a: Array
    b: Array
    c: Array
    d: Array
    sample_time: float | None = Field(None, gt=0, allow_inf_nan=False)
    input_delays: tuple[DeadTime, ...] = ()
    output_delays: tuple[DeadTime, ...] = ()
    kalman_gain: Array | None = None
    noise_covariance: Array | None = None

    @model_validator(mode="after")
    def _check_delays_and_noise(self) -> Self:
        for delays, channels in ((self.input_delays, self.inputs), (self.output_delays, self.outputs)):
            if len(delays) not in (0, len(channels)):
                raise ValueError("needs one dead time for each input or output, or none")
            samples = np.array(delays) / self.sample_time if self.sample_time else np.zeros(1)
            if not (np.abs(samples - samples.round()) <= 1e-6).all():
                raise ValueError("needs dead times that are whole samples")
        gain = self.kalman_gain
        if gain is not None and (gain.shape != self.c.shape[::-1] or not np.isfinite(gain).all()):
            raise ValueError("needs a Kalman gain with a row for each state and a column for each output")
        return self

    @property
    def signal_delays(self) -> DeadTimes:
        outputs, inputs = self.shape
        return DeadTimes(np.array(self.input_delays or [0.0] * inputs), np.array(self.output_delays or [0.0] * outputs))

    @property
    def longest_dead_time(self) -> float:
        return float(sum(side.max() for side in self.signal_delays))

    @model_validator(mode="after")
    def _check_matrices(self) -> Self:
        outputs, inputs = self.shape
        states = len(np.atleast_1d(self.a))
        limits.STATES.check(states, "The model")
        shapes = {"A": (states, states), "B": (states, inputs), "C": (outputs, states), "D": (outputs, inputs)}
        for (name, shape), matrix in zip(shapes.items(), (self.a, self.b, self.c, self.d), strict=True):
            if matrix.shape != shape:
                found = " by ".join(map(str, matrix.shape)) or "a single number"
                raise ValueError(
                    f"{name} must be a list of {counted(shape[0], 'row')} of {counted(shape[1], 'number')}, not {found}"
                )
            if not np.isfinite(matrix).all():
                raise ValueError(f"{name} must hold finite numbers")
        return self

    def element(self, output: int, input: int) -> TransferFunction:
        # States that this input cannot reach, or this output cannot see, by the zeros of the matrices alone.
        reached, seen = self.b[:, input] != 0, self.c[output] != 0
        for _ in range(len(self.a)):
            reached = reached | (self.a[:, reached] != 0).any(axis=1)
            seen = seen | (self.a[seen] != 0).any(axis=0)
        kept = (reached & seen) | (self.shape == (1, 1))
        system = Realisation(self.a[kept][:, kept], self.b[kept, input], self.c[output, kept], self.d[output, input])
        before, after = self.signal_delays
        return transfer_function_of(system, self.sample_time).replace(dead_time=before[input] + after[output])

    @property
    def period(self) -> float | None:
        return self.sample_time

    def _slowed(self, factor: float) -> dict[str, Any]:
        delays = {name: tuple(factor * d for d in getattr(self, name)) for name in ("input_delays", "output_delays")}
        if self.sample_time:
            return delays | {"sample_time": self.sample_time * factor}
        return delays | {"a": self.a / factor, "b": self.b / factor}

    @property
    def matrices(self) -> System:
        return System(self.a, self.b, self.c, self.d)

    def perturbed(self, change: Callable[[Floats], Floats]) -> Model:
        # Exact ones are the shifts of a canonical form, and no parameters.
        named = self.matrices._asdict()
        return self.replace(**{name: np.where(matrix == 1, matrix, change(matrix)) for name, matrix in named.items()})

    def shared_states(self) -> Self:
        return self

    def roots(self) -> Roots:
        is_square = len(self.inputs) == len(self.outputs)
        return Roots.joined([np.linalg.eigvals(self.a)], [self.matrices.zeros()] if is_square else [])

    def response_at(self, frequencies: Floats) -> Complexes:
        points = np.exp(1j * frequencies * self.sample_time) if self.sample_time else 1j * frequencies
        before, after = self.signal_delays
        return np.asarray(self.matrices.at(points) * np.exp(-1j * (after[:, None] + before)[..., None] * frequencies))

    def noise_system(self) -> System | None:
        if not self.sample_time or self.kalman_gain is None:
            return None
        return System(self.a, self.kalman_gain, self.c, np.eye(len(self.c)))

    def innovations_form(self) -> Self | None:
        return None if self.noise_system() is None else self

    def noise_delays(self) -> list[int]:
        if not self.sample_time:
            return super().noise_delays()
        return [round(delay / self.sample_time) for delay in self.signal_delays.outputs]

    def sampled_parts(self, step: float) -> Iterator[Part]:
        if not self.sample_time:
            yield from super().sampled_parts(step)
            return
        before, after = ([(n, round(delay / step)) for n, delay in enumerate(side)] for side in self.signal_delays)
        yield Part(self.matrices, before, after)

    def input_memory(self, step: float) -> float:
        return self.longest_dead_time / step

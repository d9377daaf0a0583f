"""Discrete models in the backward shift q⁻¹: ARX, ARMAX, output error, Box-Jenkins and left matrix fractions."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from plantloop.core import limits
from plantloop.core.numbers import counted
from plantloop.core.values import Array, Complexes, Floats
from plantloop.models.linear.filters import filtered
from plantloop.models.linear.matrices import System, observer_form
from plantloop.models.linear.parts import Part
from plantloop.models.linear.realisation import Realisation, discretise, transfer_function_of
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model, Roots

# A numerator with more terms is an impulse response, whose zeros can be neither found nor simulated accurately.
_MOST_ROOTS = 40
# In shortening one, Hankel values below this share of the largest are dropped.
_NEGLIGIBLE_HANKEL_VALUE = 1e-4
# Its gain is restored exactly, unless its terms cancel to less than this share of their sizes.
_LASTING_SHARE = 0.1


class Polynomial(Model):
    """Σₖ Aᵢₖ(q) yₖ = Σⱼ Bᵢⱼ(q)/Fᵢⱼ(q) uⱼ + Cᵢ(q)/Dᵢ(q) eᵢ for each output i (Ljung, "System Identification").

    Each array's last axis holds the coefficients of 1, q⁻¹, q⁻², ..., so a delay is leading zeros in B. If A has
    terms off its diagonal, the model is a left matrix fraction, and has no F. e has the `noise_covariance`.
    """

    kind_title: ClassVar[str] = "polynomial"

    kind: Literal["polynomial"] = "polynomial"
    a: Array
    b: Array
    f: Array
    c: Array
    d: Array
    sample_time: float = Field(gt=0, allow_inf_nan=False)
    noise_covariance: Array | None = None

    @model_validator(mode="after")
    def _check_polynomials(self) -> Self:
        outputs, inputs = self.shape
        shapes = {
            "a": (outputs, outputs),
            "b": (outputs, inputs),
            "f": (outputs, inputs),
            "c": (outputs,),
            "d": (outputs,),
        }
        for name, shape in shapes.items():
            array = getattr(self, name)
            if array.shape[:-1] != shape or not array.size or not np.isfinite(array).all():
                raise ValueError(
                    f"{name.upper()} needs finite coefficients for {counted(outputs, 'output')}, "
                    f"{counted(inputs, 'input')}"
                )
            if name != "b":
                limits.STATES.check(array.shape[-1], "The model")
                if np.count_nonzero(array[..., 0] != (np.eye(outputs) if name == "a" else 1)):
                    raise ValueError(f"{name.upper()} must start with 1")
        if self.is_coupled and self.has_f:
            raise ValueError("cannot have both F and a full A")
        return self

    @classmethod
    def sampled(cls, model: Model, step: float) -> "Polynomial":
        """A continuous model behind a hold, exactly, with no noise filter."""

        def lags(dynamics: TransferFunction) -> tuple[Floats, Floats]:
            top, bottom = dynamics.polynomials()
            delay = len(bottom) - len(top) + round(dynamics.dead_time / step)
            return np.pad(top, (delay, 0)) / bottom[0], bottom / bottom[0]

        pairs = [[lags(discretise(element, step)) for element in row] for row in model.all_elements()]
        b = stacked([[numerator for numerator, _ in row] for row in pairs])
        f = stacked([[denominator for _, denominator in row] for row in pairs])
        ones = np.ones((len(b), 1))
        return cls(**model.description(), a=np.eye(len(b))[..., None], b=b, f=f, c=ones, d=ones, sample_time=step)

    @property
    def _paths(self) -> Iterator[tuple[int, int]]:
        return itertools.product(range(len(self.outputs)), range(len(self.inputs)))

    @property
    def is_coupled(self) -> bool:
        return bool(np.count_nonzero(self.a) > np.count_nonzero(self.a.diagonal()))

    @property
    def has_f(self) -> bool:
        return bool(self.f[..., 1:].any())

    @property
    def has_d(self) -> bool:
        return bool(self.d[:, 1:].any())

    @property
    def period(self) -> float:
        return self.sample_time

    def denominator(self, output: int, input: int) -> Floats:
        """Of one element, if the model is not coupled."""
        product = np.convolve(self.a[output, output], self.f[output, input])
        return product[: product.nonzero()[0][-1] + 1]

    def element(self, output: int, input: int) -> TransferFunction:
        if self.is_coupled:
            return self.block_observer_form().element(output, input)
        numerator, denominator = self.b[output, input], self.denominator(output, input)
        if len(np.trim_zeros(numerator)) <= _MOST_ROOTS:
            return TransferFunction.from_lags(numerator, denominator, self.sample_time)
        poles = TransferFunction.from_lags([1.0], denominator, self.sample_time)
        return _shortened(numerator, self.sample_time) * poles

    def block_observer_form(self) -> StateSpace:
        """The states of A⁻¹B in blocks, as in Nail and others; each input's common delay stays a dead time."""
        assert not self.has_f
        used = (np.flatnonzero(column.any(axis=0)) for column in self.b.transpose(1, 0, 2))
        delays = [max(int(lags[0]) - 1, 0) if lags.size else 0 for lags in used]
        numerator = stacked([[row[j, delay:] for j, delay in enumerate(delays)] for row in self.b])
        has_noise = not self.has_d
        noise = np.eye(len(self.c))[..., None] * self.c[:, None] if has_noise else np.zeros((len(self.c), 0, 1))
        both = stacked([[*row, *more] for row, more in zip(numerator, noise, strict=True)])
        a, b, c, d = observer_form(self.a, both)
        return StateSpace(
            **self.description(),
            a=a,
            b=b[:, : len(delays)],
            c=c,
            d=d[:, : len(delays)],
            sample_time=self.sample_time,
            input_delays=tuple(delay * self.sample_time for delay in delays) if any(delays) else (),
            kalman_gain=b[:, len(delays) :] if has_noise else None,
            noise_covariance=self.noise_covariance if has_noise else None,
        )

    def _slowed(self, factor: float) -> dict[str, Any]:
        return {"sample_time": self.sample_time * factor}

    def perturbed(self, change: Callable[[Floats], Floats]) -> Self:
        a, f = (np.concatenate([monic[..., :1], change(monic[..., 1:])], axis=2) for monic in (self.a, self.f))
        return self.replace(a=a, f=f, b=change(self.b))

    def shared_states(self) -> StateSpace | None:
        return self.block_observer_form() if self.is_coupled else None

    def observer_form(self) -> StateSpace | None:
        return None if self.has_f else self.block_observer_form()

    def roots(self) -> Roots:
        if self.is_coupled:
            return self.block_observer_form().roots()
        is_path = self.b.any(axis=2)
        poles = _roots_of_rows(np.diagonal(self.a).T) + _roots_of_rows(self.f[is_path])
        return Roots.joined(poles, _roots_of_rows(self.b[is_path], _MOST_ROOTS))

    def response_at(self, frequencies: Floats) -> Complexes:
        lags = np.arange(max(part.shape[2] for part in (self.a, self.b, self.f)))
        shifts = np.exp(-1j * np.outer(lags, frequencies * self.sample_time))
        is_coupled = self.is_coupled
        left = self.a if is_coupled else np.diagonal(self.a).T[:, None]
        a, b, f = (part @ shifts[: part.shape[2]] for part in (left, self.b, self.f))
        if not is_coupled:
            return np.asarray(b / (a * f))
        return np.linalg.solve(a.transpose(2, 0, 1), (b / f).transpose(2, 0, 1)).transpose(1, 2, 0).astype(complex)

    def path_delays(self) -> Floats:
        return np.asarray(np.argmax(self.b != 0, axis=2) * self.sample_time)

    def noise_system(self) -> System | None:
        """From e to y: (D A)⁻¹ C."""
        left = stacked([[np.convolve(d, entry) for entry in row] for d, row in zip(self.d, self.a, strict=True)])
        system = observer_form(left, np.eye(len(self.c))[..., None] * self.c[:, None])
        return system if system.b.any() else None

    def innovations_form(self) -> StateSpace | None:
        return None if self.has_f or self.has_d else self.block_observer_form()

    def sampled_parts(self, step: float) -> Iterator[Part]:
        if self.is_coupled:
            yield from self.block_observer_form().sampled_parts(step)
            return
        for output, input in self._paths:
            lags = np.flatnonzero(self.b[output, input])
            if lags.size:
                numerator = self.b[output, input, lags[0] : lags[-1] + 1]
                system = observer_form(self.denominator(output, input)[None, None], numerator[None, None])
                yield Part(system, [(input, int(lags[0]))], [(output, 0)])

    def sampled_poles(self, step: float) -> Complexes:
        if self.is_coupled:
            return super().sampled_poles(step)
        paths = [(i, j) for i, j in self._paths if self.b[i, j].any()]
        return Roots.joined([_roots(tuple(self.denominator(i, j).tolist()), math.inf) for i, j in paths], []).poles

    def input_memory(self, step: float) -> float:
        return float(self.b.shape[2])

    def forced_response(self, inputs: Floats, step: float, backward_from: float = math.inf) -> Floats:
        if self.is_coupled or backward_from < math.inf:
            return super().forced_response(inputs, step, backward_from)
        outputs = np.zeros((len(self.outputs), inputs.shape[1]))
        for i, j in self._paths:
            outputs[i] += filtered(self.b[i, j], self.denominator(i, j), inputs[j])
        return outputs

    def step_responses(self, rows: int, step: float, backward_from: float = math.inf) -> Floats:
        if self.is_coupled:
            return self.block_observer_form().step_responses(rows, step, backward_from)
        if backward_from < math.inf:
            return super().step_responses(rows, step, backward_from)
        unit_step = np.ones(rows)
        paths = [filtered(self.b[i, j], self.denominator(i, j), unit_step) for i, j in self._paths]
        return np.reshape(paths, (*self.shape, rows))


def _roots_of_rows(polynomials: Floats, most_terms: float = math.inf) -> list[Complexes]:
    """Of each row that is short enough, without any roots at 0. No row may be all zeros."""
    return [_roots(tuple(row), most_terms) for row in polynomials.tolist()]


# A fit asks for the roots of many models that differ in one polynomial alone.
@lru_cache(maxsize=1024)
def _roots(polynomial: tuple[float, ...], most_terms: float) -> Complexes:
    used = [power for power, term in enumerate(polynomial) if term]
    first, *others = polynomial[used[0] : used[-1] + 1]
    if not 0 < len(others) < most_terms:
        return np.zeros(0, dtype=complex)
    companion = np.eye(len(others), k=-1)
    companion[0] = [-term / first for term in others]
    return np.linalg.eigvals(companion).astype(complex)


def _shortened(taps: Floats, sample_time: float) -> TransferFunction:
    """A long impulse response as a model of lower order with the same gain, by Kung's method."""
    delay = max(int(np.flatnonzero(taps)[0]) - 1, 0)
    direct, *later = np.trim_zeros(taps[delay:], "b")
    values, vectors = np.linalg.eigh(scipy.linalg.hankel(later))
    largest = np.argsort(-np.abs(values))[:_MOST_ROOTS]
    basis = vectors[:, largest[np.abs(values[largest]) > _NEGLIGIBLE_HANKEL_VALUE * np.abs(values).max()]]
    found = transfer_function_of(Realisation(basis[:-1].T @ basis[1:], later @ basis, basis[0], direct), sample_time)
    is_lasting = abs(taps.sum()) > _LASTING_SHARE * np.abs(taps).sum()
    return found.replace(dead_time=delay * sample_time, gain=taps.sum() if is_lasting else found.gain)


def stacked(rows: Sequence[Sequence[Floats]]) -> Floats:
    """A matrix of polynomials as one array, no longer than its highest power needs."""
    array = np.zeros((len(rows), len(rows[0]), max(len(entry) for row in rows for entry in row) or 1))
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            array[i, j, : len(entry)] = entry
    return trimmed(array)


def trimmed(matrix: Floats) -> Floats:
    """Without the highest powers that no entry has."""
    *_, powers = matrix.nonzero()
    return matrix[..., : max(powers.tolist(), default=0) + 1]

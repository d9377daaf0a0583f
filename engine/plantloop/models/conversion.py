"""One model in another form: state space, discrete or continuous."""

import math
from typing import Any, Literal

import numpy as np
import scipy

from plantloop.core.errors import ModelError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import inputs_and_outputs, show
from plantloop.models.block_oriented import linearised
from plantloop.models.linear.matrices import System, in_parallel, transposed, with_input_delays
from plantloop.models.linear.realisation import discretise, realise
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.model import Model

Rule = Literal["hold", "tustin"]

# Times within this share of each other are the same, and a dead time within this share of a sample is whole.
_SAME_TIME = 1e-9
_WHOLE_SAMPLE = 1e-6


def system_of(model: StateSpace) -> System:
    return model.matrices


def with_system(model: StateSpace, system: System, **changes: Any) -> StateSpace:
    """Other states, to which the noise model no longer applies."""
    return model.replace(**system._asdict(), kalman_gain=None, noise_covariance=None, **changes)


def to_state_space(model: Model) -> StateSpace:
    """A matrix fraction in block observer form, and any other model element by element, which need not be minimal."""
    model = linearised(model)
    if whole := model.observer_form():
        return whole
    elements = model.all_elements()
    step = model.period
    dead_times = np.array([[element.dead_time if element.gain else np.inf for element in row] for row in elements])
    before = np.nan_to_num(dead_times.min(axis=0), posinf=0.0)
    after = np.nan_to_num((dead_times - before).min(axis=1), posinf=0.0)
    left = np.nan_to_num(dead_times - before - after[:, None], posinf=0.0)
    if not step and left.max() > _SAME_TIME * (before.max() + after.max()):
        raise ModelError(
            "In continuous state space only inputs and outputs can have dead times, not each element its own. "
            "Make the model discrete first."
        )
    parts = []
    to_output, from_input = map(np.eye, model.shape)
    for i, j in np.ndindex(model.shape):
        a, b, c, d = realise(elements[i][j])
        one = System(a, b[:, None], c[None], np.array([[d]]))
        a, b, c, direct = with_input_delays(one, [round(left[i, j] / step) if step else 0])
        parts.append(
            System(a, b @ from_input[[j]], to_output[:, [i]] @ c, to_output[:, [i]] @ direct @ from_input[[j]])
        )
    return StateSpace(
        **model.description(),
        **in_parallel(*parts)._asdict(),
        sample_time=step,
        input_delays=tuple(before) if before.any() else (),
        output_delays=tuple(after) if after.any() else (),
    )


def some_paths(model: Model, output: int | None, input: int | None) -> Model:
    """The paths to one output, from one input, or both. They are counted from 1."""
    if (output or 0) > len(model.outputs) or (input or 0) > len(model.inputs):
        raise ModelError(f"The model has only {inputs_and_outputs(model.shape)}.")
    rows, columns = (
        [chosen - 1] if chosen else list(range(count))
        for chosen, count in zip((output, input), model.shape, strict=True)
    )
    changes = {
        "outputs": [model.outputs[i] for i in rows],
        "inputs": [model.inputs[j] for j in columns],
        "uncertainty": [
            path.replace(output=rows.index(path.output), input=columns.index(path.input))
            for path in model.uncertainty
            if path.output in rows and path.input in columns
        ],
        # It does not say which path of a larger model it ran on.
        "running_pid": model.running_pid if model.shape == (1, 1) else None,
    }
    return TransferMatrix(
        **model.description() | changes, elements=[[model.element(i, j) for j in columns] for i in rows]
    )


def with_delays_as_states(model: StateSpace) -> StateSpace:
    before, after = model.signal_delays
    if not (before.any() or after.any()):
        return model
    if not model.sample_time:
        raise ModelError("A continuous model's dead time has no exact state-space form. Make the model discrete first.")
    at_inputs, at_outputs = ([round(delay / model.sample_time) for delay in side] for side in (before, after))
    system = with_input_delays(model.matrices, at_inputs)
    system = transposed(with_input_delays(transposed(system), at_outputs))
    return with_system(model, system, input_delays=(), output_delays=())


def to_discrete(model: Model, step: float, rule: Rule, warnings: list[str]) -> Model:
    """With a zero-order hold, exactly, dead times between samples included; or by s = (2/h)(z - 1)/(z + 1)."""
    if model.period:
        return to_discrete(to_continuous(model, rule, warnings), step, rule, warnings)
    delays = np.array([[element.dead_time for element in row] for row in model.all_elements()]) / step
    is_whole = np.allclose(delays, delays.round(), rtol=0, atol=_WHOLE_SAMPLE)
    if rule == "tustin" and not is_whole:
        text = "Tustin's rule needs whole samples of dead time, so the dead times were rounded."
        warnings.append(note("dead-time-rounded", text))
    if isinstance(model, StateSpace) and (is_whole or rule == "tustin"):
        before, after = (tuple(step * np.round(side / step)) if side.any() else () for side in model.signal_delays)
        system = held(model.matrices, step) if rule == "hold" else bilinear(model.matrices, step)
        return with_system(model, system, sample_time=step, input_delays=before, output_delays=after)

    def sampled(i: int, j: int) -> Any:
        if rule == "hold":
            return discretise(model.element(i, j), step)
        return to_discrete(_single(model, i, j), step, rule, []).element(0, 0)

    return _by_element(model, sampled)


def to_continuous(model: Model, rule: Rule, warnings: list[str]) -> Model:
    """The inverse of `to_discrete`. Tustin's rule scales the states as Nail and others do: c becomes 2 c (a + I)⁻¹."""
    model = linearised(model)
    step = model.period
    if not step:
        warnings.append(note("already-continuous", "The model is continuous already."))
        return model
    discrete = model.shared_states()
    if discrete is None:
        return _by_element(model, lambda i, j: to_continuous(_single(model, i, j), rule, warnings).element(0, 0))
    system = _unheld(discrete.matrices, step) if rule == "hold" else _inverse_bilinear(discrete.matrices, step)
    return with_system(discrete, system, sample_time=None, resolution=model.resolution or step)


def as_continuous(model: Model) -> tuple[Model, Rule]:
    """Exactly if the model can be a held plant's, and otherwise by Tustin's rule; with the rule that was used."""
    try:
        return to_continuous(model, "hold", []), "hold"
    except ModelError:
        return to_continuous(model, "tustin", []), "tustin"


def continuous_path(path: TransferFunction) -> TransferFunction:
    return as_continuous(TransferMatrix.of([[path]]))[0].element(0, 0) if path.sample_time else path


def _single(model: Model, output: int, input: int) -> StateSpace:
    return to_state_space(TransferMatrix.of([[model.element(output, input)]]))


def _by_element(model: Model, converted: Any) -> TransferMatrix:
    outputs, inputs = model.shape
    elements = tuple(tuple(converted(i, j) for j in range(inputs)) for i in range(outputs))
    return TransferMatrix(**model.description(), elements=elements)


def held(system: System, step: float) -> System:
    order, inputs = system.b.shape
    both = scipy.linalg.expm(step * np.block([[system.a, system.b], [np.zeros((inputs, order + inputs))]]))
    return System(both[:order, :order], both[:order, order:], system.c, system.d)


def _unheld(system: System, step: float) -> System:
    order, inputs = system.b.shape
    for pole in np.linalg.eigvals(system.a):
        is_zero = abs(pole) < 1e-8
        is_negative = pole.real < 0 and abs(pole.imag) <= 1e-7 * abs(pole)
        if is_zero or is_negative:
            raise ModelError(
                f"The model has a pole at z = {show(round(pole.real, 8))}, and no continuous plant under a zero-order "
                "hold has one on the negative real axis or at zero. Convert it by Tustin's rule, or reduce it to a "
                "process model."
            )
    scale = np.abs(system.b).max(axis=0, initial=0) + 1e-300
    both = np.block([[system.a, system.b / scale], [np.zeros((inputs, order)), np.eye(inputs)]])
    rates = scipy.linalg.logm(both).real / step
    return System(rates[:order, :order], rates[:order, order:] * scale, system.c, system.d)


def bilinear(system: System, step: float) -> System:
    a, b, c, d = system
    if np.isclose(np.linalg.eigvals(a) * step, 2).any():
        raise ModelError("Tustin's rule sends a pole at 2 over the sample time to infinity. Choose another.")
    inverse = np.linalg.inv(np.eye(len(a)) - a * step / 2)
    return System(2 * inverse - np.eye(len(a)), step * inverse @ b, c @ inverse, d + step / 2 * c @ inverse @ b)


def _inverse_bilinear(system: System, step: float) -> System:
    a, b, c, d = system
    if np.isclose(np.linalg.eigvals(a), -1).any():
        raise ModelError("The model has a pole at z = -1, which Tustin's rule sends to infinity.")
    identity = np.eye(len(a))
    inverse = np.linalg.inv(a + identity)
    return System(2 / step * inverse @ (a - identity), 2 / step * inverse @ b, 2 * c @ inverse, d - c @ inverse @ b)


def for_scan_time(model: Model, scan_time: float | None, warnings: list[str]) -> Model:
    """A linear model that a controller with this scan time can run on. Whole multiples of a sample time are exact."""
    if not (scan_time and model.period) or math.isclose(scan_time, model.period, rel_tol=_SAME_TIME):
        return model
    samples = scan_time / model.period
    if math.isclose(samples, round(samples), rel_tol=_SAME_TIME):
        return _every_nth(to_state_space(model), round(samples))
    subject = f"The scan time is no multiple of the model's sample time, {show(model.period, model.time_unit)}, so"
    continuous, rule = as_continuous(model)
    if rule == "hold":
        text = f"{subject} the model was made continuous. It says nothing of faster events."
        warnings.append(note("made-continuous", text))
    else:
        text = (
            f"{subject} the model was made continuous by Tustin's rule, which is an approximation. "
            "Choose a scan time that is a multiple, or fit a process model."
        )
        warnings.append(warning("made-continuous-roughly", text))
    return continuous


def for_one_controller(model: Model, scan_time: float | None, warnings: list[str]) -> Model:
    """As `for_scan_time`. A controller reads before it moves, so it also sees a discrete direct term a sample late."""
    model = for_scan_time(model, scan_time, warnings)
    if not (model.period and model.shape == (1, 1)):
        return model
    path = model.element(0, 0)
    if path.dead_time or len(path.zeros) < len(path.poles) or not path.gain:
        return model
    text = "The model answers within the sample of its input. A controller sees that part a sample later."
    warnings.append(note("direct-term-delayed", text))
    states = to_state_space(model)
    a, b, c, d = states.matrices
    return with_system(states, System(np.pad(a, (0, 1)), np.vstack([b, [[1.0]]]), np.hstack([c, d]), 0 * d))


def _every_nth(model: StateSpace, count: int) -> StateSpace:
    assert model.sample_time
    step = model.sample_time * count
    whole = [step * np.floor(side / step + _SAME_TIME) for side in model.signal_delays]
    before, after = (tuple(np.maximum(side - kept, 0)) for side, kept in zip(model.signal_delays, whole, strict=True))
    a, b, c, d = system_of(with_delays_as_states(model.replace(input_delays=before, output_delays=after)))
    order, inputs = b.shape
    both = np.linalg.matrix_power(np.block([[a, b], [np.zeros((inputs, order)), np.eye(inputs)]]), count)
    system = System(both[:order, :order], both[:order, order:], c, d)
    input_delays, output_delays = map(tuple, whole)
    return with_system(model, system, sample_time=step, input_delays=input_delays, output_delays=output_delays)

"""The method that fits a low-order process model with dead time."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from plantloop.analysis.behaviour import behaviour
from plantloop.controllers.pid import Pid
from plantloop.core import progress
from plantloop.core.errors import DataError
from plantloop.core.numbers import show
from plantloop.core.settings import Settings, setting
from plantloop.core.values import Floats
from plantloop.data.dataset import Dataset, Signal
from plantloop.identify.covariance import autocorrelation
from plantloop.identify.process import doubts, repairs
from plantloop.identify.process.candidate import Candidate
from plantloop.identify.process.choice import simplest_adequate
from plantloop.identify.process.output_error import Solution
from plantloop.identify.process.result import Alternative, ProcessFit, Trace
from plantloop.identify.process.starts import polished
from plantloop.identify.process.structures import STRUCTURES, Integrating
from plantloop.identify.process.validation import held_out_fit, on_other_run
from plantloop.identify.quality import NO_SAMPLE_TIME
from plantloop.identify.runs import Run, choose_signal, fit_percent, split_into_runs
from plantloop.models.linear import Channel, TransferMatrix

_MOST_PLOTTED_ROWS = 3000


class ProcessFitSettings(Settings):
    inputs: tuple[str, ...] = setting(
        (), "Input (OP)", "What was moved: the controller output or valve.", blank="From the data", editor="signals"
    )
    outputs: tuple[str, ...] = setting(
        (), "Output (PV)", "What responded: the measurement.", blank="From the data", editor="signals"
    )
    structure: Literal[
        "process",
        "fopdt",
        "sopdt",
        "sopdt-zero",
        "integrating",
        "integrating-lag",
        "integrating-zero",
        "unstable",
        "unstable-lag",
    ] = setting(
        "process",
        "Structure",
        "Every structure has a dead time.",
        choices={"process": "Simplest that fits"} | {name: structure.title for name, structure in STRUCTURES.items()},
    )
    input_before: float | None = setting(
        None,
        "Input before the record",
        "Give this if the plant was at rest with this input until the first row, as when a record starts at its step.",
        unit="input",
        blank="Unknown",
    )
    setpoint: str | None = setting(
        None,
        "Set point (SP)",
        "For a record made in automatic: checks that the loop was moved.",
        blank="From the data",
        editor="signal",
        advanced=True,
    )
    running_kc: float | None = setting(
        None,
        "Running Kc",
        "The signed gain of the PID that ran during the record. The model must be stable under it.",
        unit="gain",
        blank="Unknown",
        advanced=True,
    )
    running_ti: float | None = setting(
        None, "Running Ti", "That PID's integral time.", unit="time", blank="No integral", advanced=True, gt=0
    )
    running_td: float = setting(0.0, "Running Td", "That PID's derivative time.", unit="time", advanced=True, ge=0)


def fit_process(data: Sequence[Dataset], settings: ProcessFitSettings, validation: Dataset | None = None) -> ProcessFit:
    """Minimise Σ (y - ŷ)², where ŷ is the model's free run on the held input, with an offset and an initial state.

    Several records are separate runs of one plant.
    """
    if not data:
        raise DataError("A fit needs at least one record.")
    warnings: list[str] = []
    input = choose_signal(data[0], settings.inputs, "input", warnings)
    output = choose_signal(data[0], settings.outputs, "output", warnings)
    if input is output:
        raise DataError(f"{input.name} is chosen as both the input and the output.")
    runs = [
        run
        for record in data
        for run in split_into_runs(record, input.name, output.name, settings.input_before, warnings)
    ]
    doubts.require_movement(runs, input.name, output.name)

    structures = list(STRUCTURES.values()) if settings.structure == "process" else [STRUCTURES[settings.structure]]
    moves, feedback = _setpoint_moves(data, settings.setpoint), doubts.feedback_share(runs)
    is_unexcited = not moves and feedback < (doubts.ONLY_FEEDBACK if moves is None else doubts.MOSTLY_FEEDBACK)
    grave: list[str] = []
    candidates = repairs.without_unknown_history(repairs.fit_without_spikes(structures, runs, warnings), warnings)
    if feedback > doubts.MOSTLY_FEEDBACK:
        candidates = repairs.with_moves_between_rows(candidates, grave)
    chosen = Candidate(polished(simplest_adequate(candidates).solution))
    if moves and feedback < 1 and (targets := _setpoints_at(data, chosen.solution.problem.runs, settings.setpoint)):
        chosen = repairs.without_feedback_bias(chosen, candidates, targets, warnings)
    solution = chosen.solution
    fit = fit_of(solution)
    if is_unexcited:
        grave.append(doubts.allow_recovery_only(chosen, fit, input.name))
    doubts.require_response(chosen, input.name, output.name)

    progress.report(0.95, "Checking the model")
    grave += doubts.doubts_about(chosen, fit, output.name)
    if not all(record.has_time for record in data):
        grave.append(NO_SAMPLE_TIME)
    model = model_of(solution, input, output, caution=" ".join(grave))
    running = Pid(settings.running_kc, settings.running_ti, settings.running_td) if settings.running_kc else None
    warnings = [*grave, *doubts.remarks_on(chosen, candidates, model.element(0, 0), running), *warnings]
    checked = _validate(solution, model, validation, settings.input_before, warnings) if validation else None
    return described(chosen, candidates, model, warnings, checked)


def fit_of(solution: Solution) -> float:
    measured = np.concatenate([run.output for run in solution.problem.runs])
    return fit_percent(measured, measured - solution.residual)


def described(
    chosen: Candidate,
    candidates: list[Candidate],
    model: TransferMatrix,
    warnings: list[str],
    checked: Trace | None = None,
) -> ProcessFit:
    solution = chosen.solution
    others = sorted((c for c in candidates if c.structure is not chosen.structure), key=lambda c: c.error)
    correlation = autocorrelation(solution.residual, min(len(solution.residual) // 4, 50))
    return ProcessFit(
        model=model,
        structure=chosen.structure.name,
        parameters=solution.parameters,
        intervals={name: chosen.uncertainty.interval(name, value) for name, value in solution.parameters.items()},
        estimation_fit=fit_of(solution),
        held_out_fit=held_out_fit(solution),
        validation_fit=checked and fit_percent(checked.measured, checked.simulated),
        trace=_trace(solution.problem.runs, _simulated(solution)),
        validation_trace=checked,
        residual_correlation=correlation / (correlation[0] or 1.0),
        alternatives=tuple(_alternative(candidate) for candidate in (chosen, *others)),
        behaviour=behaviour(model, warnings),
        warnings=tuple(warnings),
    )


def _setpoint_moves(data: Sequence[Dataset], name: str | None) -> bool | None:
    signals = [s for record in data for s in ([record.signal(name)] if name else record.with_role("setpoint"))]
    return any(summary["max"] > summary["min"] for summary in map(Signal.summary, signals)) if signals else None


def _setpoints_at(data: Sequence[Dataset], runs: list[Run], name: str | None) -> list[Floats]:
    """The set point at each run's rows, or nothing if some record lacks it."""
    found = []
    for run in runs:
        # A run's times are its record's own, and its values tell apart records that share their times.
        record = next((own for own in data if _holds(own, run)), None)
        signals = () if record is None else (record.signal(name),) if name else record.with_role("setpoint")
        if record is None or len(signals) != 1 or not (known := ~np.isnan(signals[0].values)).any():
            return []
        found.append(
            signals[0].values[known][np.maximum(np.searchsorted(record.time[known], run.time, "right") - 1, 0)]
        )
    return found


def _holds(record: Dataset, run: Run) -> bool:
    rows = np.searchsorted(record.time, run.time).clip(max=record.rows - 1)
    return any(np.array_equal(signal.values[rows], run.output) for signal in record.signals)


def _simulated(solution: Solution) -> list[Floats]:
    return [solution.simulate(run, start) for run, start in zip(solution.problem.runs, solution.starts, strict=True)]


def _trace(runs: list[Run], simulated: list[Floats]) -> Trace:
    blocks, end = [], -np.inf
    for run, model_output in zip(runs, simulated, strict=True):
        time = run.time + (end + 0.03 * run.duration - run.time[0] if run.time[0] <= end else 0.0)
        blocks += [
            np.array([time, run.input_at(run.time), run.output, model_output]),
            np.array([[time[-1]], *[[np.nan]] * 3]),
        ]
        end = time[-1]
    time, input, measured, model_output = np.hstack(blocks[:-1])
    return Trace(time=time, input=input, measured=measured, simulated=model_output)


def _alternative(candidate: Candidate) -> Alternative:
    trace = _trace(candidate.solution.problem.runs, _simulated(candidate.solution))
    kept = (np.arange(len(trace.time)) % -(-len(trace.time) // _MOST_PLOTTED_ROWS) == 0) | np.isnan(trace.simulated)
    return Alternative(
        structure=candidate.structure.name,
        fit=fit_percent(trace.measured, trace.simulated),
        is_determined=candidate.is_determined,
        time=trace.time[kept],
        simulated=trace.simulated[kept],
    )


def model_of(solution: Solution, input: Signal, output: Signal, caution: str) -> TransferMatrix:
    """The model about the record's mean input, or for an integrator about the input that holds it still."""
    problem, dynamics = solution.problem, solution.dynamics
    pairs, rows = list(zip(problem.runs, solution.starts, strict=True)), [len(run.time) for run in problem.runs]
    if isinstance(problem.structure, Integrating):
        balances = [run.input_before - (start[1] / dynamics.gain if len(start) > 1 else 0.0) for run, start in pairs]
        input_value, levels = np.average(balances, weights=rows), [run.output.mean() for run in problem.runs]
    else:
        input_value = np.concatenate([run.input_at(run.time) for run in problem.runs]).mean()
        levels = [start[0] + dynamics.gain * (input_value - run.input_before) for run, start in pairs]
    return TransferMatrix(
        elements=((dynamics,),),
        inputs=(Channel(name=input.name, unit=input.unit, operating_value=input_value),),
        outputs=(Channel(name=output.name, unit=output.unit, operating_value=np.average(levels, weights=rows)),),
        resolution=problem.step,
        caution=caution,
        name=f"{problem.structure.title}, plus dead time",
    )


def _validate(
    solution: Solution, model: TransferMatrix, data: Dataset, input_before: float | None, warnings: list[str]
) -> Trace:
    output = model.outputs[0]
    runs = split_into_runs(data, model.inputs[0].name, output.name, None, warnings)
    trace = _trace(
        runs, [on_other_run(solution, model, run, None if n else input_before) for n, run in enumerate(runs)]
    )
    fit, shift = fit_percent(trace.measured, trace.simulated), float(np.nanmean(trace.measured - trace.simulated))
    if np.isnan(fit):
        raise DataError(f"{output.name} never moves in {data.name}, so that record cannot validate a model.")
    if (shifted := fit_percent(trace.measured, trace.simulated + shift)) > fit + 10:
        warnings.append(
            f"{data.name} lies {show(shift, output.unit)} off the model's operating point; apart from that it fits by "
            f"{shifted:.1f} %."
        )
    return trace

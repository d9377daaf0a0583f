"""Feedforward from a measured disturbance, beside a PID."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.analysis.interaction import residence_time
from plantloop.analysis.margins import critical_frequency
from plantloop.analysis.uncertainty import region_of
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.dynamics import Dynamics
from plantloop.blocks.signals import DISTURBANCE
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.notices import note
from plantloop.core.numbers import TimeUnit, inputs_and_outputs, per, show
from plantloop.core.presentation import Highlight
from plantloop.core.settings import setting
from plantloop.data.dataset import Dataset
from plantloop.design.low_order import MOST_LEAD, fitted_lead_lag, lead_lag
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.loop_card import LoopCard
from plantloop.design.pid.one_loop import controller_setting
from plantloop.design.pid.rules import Rule
from plantloop.design.structures.carded_loop import CardedLoop
from plantloop.design.structures.diagrams import feedforward_diagram
from plantloop.design.structures.result import StructureDesign
from plantloop.design.structures.settings import SignalName, StructureSettings, signal_setting
from plantloop.design.structures.shared import (
    fragility,
    frequencies_for,
    judged,
    limit_setting,
    rule_setting,
    with_unseen_delays,
)
from plantloop.models.block_oriented import linearised
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Channel, Model


class FeedforwardSettings(StructureSettings):
    output: SignalName = signal_setting(1, "PV", "What is held.", "output")
    input: SignalName = signal_setting(1, "OP", "What is moved.", "input")
    disturbance: SignalName = signal_setting(2, "Measured disturbance", "What upsets the PV.", "input")
    kind: Literal["lead-lag", "static"] = setting(
        "lead-lag",
        "Feedforward",
        "A gain alone leaves a passing error.",
        choices={"lead-lag": "Lead-lag", "static": "Gain only"},
    )
    controller: Literal["pi", "pid"] = controller_setting()
    rule: Rule = rule_setting()
    max_sensitivity: float = limit_setting()


class FeedforwardDesign(StructureDesign):
    """A PID with feedforward, beside the same PID alone."""

    kind: str = "feedforward"

    @property
    def feedforward(self) -> dict[str, float]:
        """Of gain exp(-dead_time s) (lead s + 1)/(lag s + 1)."""
        path = self.diagram.of_kind(Dynamics)[0].path
        return {
            "gain": path.gain,
            "lead": _time_constant(path.zeros),
            "lag": _time_constant(path.poles),
            "dead_time": path.dead_time,
        }

    @property
    def _disturbance(self) -> Channel:
        return self.trial.inputs[self.diagram.terminals(DISTURBANCE)[0]]

    @property
    def _moved(self) -> Channel:
        return self.trial.inputs[self.diagram.moved[0]]

    def design_figures(self) -> dict[str, float]:
        return self.feedforward

    def design_highlights(self, time: TimeUnit) -> list[Highlight]:
        settings = self.feedforward
        return [
            Highlight("Feedforward gain", show(settings["gain"], per(self._moved.unit, self._disturbance.unit))),
            Highlight("Lead", time.show(settings["lead"])),
            Highlight("Lag", time.show(settings["lag"])),
            Highlight("Dead time", time.show(settings["dead_time"])),
        ]

    def other_settings(self, time: TimeUnit) -> dict[str, str]:
        return {highlight.title: highlight.value for highlight in self.design_highlights(time)}

    @property
    def settings_note(self) -> str:
        return (
            "Add gain · exp(−dead time · s) (lead · s + 1)/(lag · s + 1) times the change in "
            f"{self._disturbance.name} to {self._moved.name}."
        )


def _time_constant(roots: Sequence[complex]) -> float:
    """Of one root, or 0 if there is none."""
    return sum((-1 / root).real for root in roots)


def design_feedforward(
    model: Model,
    settings: FeedforwardSettings,
    feedback: Diagram | None = None,
    card: LoopCard | None = None,
    data: Dataset | None = None,
) -> FeedforwardDesign:
    """F = -Gd/G as a lead-lag with dead time, beside the `feedback` or a PID tuned here.

    Where that ratio is no such thing, F is the one that leaves the least ISE after a step in the disturbance.
    """
    warnings: list[str] = []
    output, input, disturbance = _signals(model, settings)
    if feedback and not feedback.pid:
        raise SettingsError(f"'{feedback.name}' is more than one PID. Feedforward is added to a single one.")
    if feedback and not (settings.scan_time or (card and card.scan_time)):
        settings = settings.replace(scan_time=feedback.scan_time)
    loop = CardedLoop.of(model, output, input, settings, card, data, "Feedforward", warnings)
    if feedback and feedback.pid:
        new = loop.rounded(feedback.pid, warnings)
        warnings += fragility(loop.path, new.pid, region_of(loop.path.model, loop.scan_time), loop.scan_time)
    else:
        new = loop.tuned(settings.rule, Aim(settings.controller == "pid", settings.max_sensitivity), warnings)
    pid = new.pid
    model = with_unseen_delays(loop.model, [loop.path], warnings)
    moved, disturbed = (linearised(model).element(output, column) for column in (input, disturbance))
    if not disturbed.gain or disturbed.integrators != moved.integrators:
        raise ModelError(
            f"{model.inputs[disturbance].name} must act on {model.outputs[output].name} as {model.inputs[input].name} "
            "does, both settling or both integrating, or no steady move can cancel it."
        )
    gain = -disturbed.gain / moved.gain
    lead = lag = delay = 0.0
    if settings.kind == "lead-lag":
        lead, lag, delay = _lead_lag(moved, disturbed)
        if (late := moved.dead_time - disturbed.dead_time) > 0:
            text = (
                f"The disturbance arrives {show(late, model.time_unit)} sooner than the input can answer, so some "
                "of it gets through. The lead was strengthened to make up for that."
            )
            warnings.append(note("disturbance-comes-first", text))
    diagrams = {
        "With feedforward": feedforward_diagram(pid, output, input, disturbance, lead_lag(gain, lead, lag, delay)),
        **loop.current,
        "Feedback alone": Diagram.single(pid, path=(output, input)),
    }
    scenario = ComparisonSettings(setpoint_steps=0, load_steps=tuple(np.eye(len(model.inputs))[disturbance]))
    return judged(
        FeedforwardDesign,
        model,
        diagrams,
        loop.scan_time,
        loop.within_limits(scenario),
        warnings,
        pid_changes=(loop.change(new),),
    )


def _signals(model: Model, settings: FeedforwardSettings) -> tuple[int, int, int]:
    if len(model.inputs) < 2:
        raise ModelError(
            "Feedforward needs a model with two different inputs, the one that is moved and the measured disturbance; "
            f"this one has {inputs_and_outputs(model.shape)}. Fit the disturbance as a further input."
        )
    output, input, disturbance = (settings.place(name, model) for name in ("output", "input", "disturbance"))
    if input == disturbance:
        raise ModelError(f"Feedforward needs two different inputs, but {model.inputs[input].name} is chosen as both.")
    return output, input, disturbance


def _lead_lag(moved: TransferFunction, disturbed: TransferFunction) -> tuple[float, float, float]:
    """The lead, the lag and the dead time of -disturbed/moved: exact if it has that form, and otherwise fitted."""
    delay = disturbed.dead_time - moved.dead_time
    zeros = [pole for pole in moved.poles if pole not in disturbed.poles]
    poles = [pole for pole in disturbed.poles if pole not in moved.poles]
    has_only_lags = not (moved.sample_time or moved.zeros or disturbed.zeros)
    if has_only_lags and len(zeros) <= 1 and len(poles) <= 1 and delay >= 0:
        lead, lag = _time_constant(zeros), _time_constant(poles)
        if min(lead, lag) >= 0:
            return lead, max(lag, lead / MOST_LEAD), delay
    frequencies = frequencies_for(moved, disturbed)
    through = moved.frequency_response(frequencies)
    # A loop works at about a third of the critical frequency.
    loop_time = 3 / critical_frequency(moved)
    # By Parseval this is the ISE after a step. Feedback takes out what an integrator would keep for ever.
    left_by_feedback = (frequencies / (frequencies + 0.1 / loop_time)) ** max(moved.integrators, 0)
    weights = np.abs(through / np.sqrt(frequencies) * left_by_feedback)
    typical_time = max(loop_time, abs(residence_time(disturbed)) / 10)
    wanted = -disturbed.frequency_response(frequencies) / through
    fit = fitted_lead_lag(frequencies, wanted, weights, typical_time, may_foresee=False)
    return fit.lead, fit.lag, fit.dead_time

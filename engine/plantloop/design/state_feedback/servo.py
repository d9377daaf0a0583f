"""The method that designs a linear LQ servo on every state of typed equations, and tries it on them."""

from collections.abc import Sequence

import numpy as np
import scipy

from plantloop.analysis.grading import design_grade, design_page, model_notices
from plantloop.analysis.nonlinear.run_result import EquationRun
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.linear_servo import LinearServo, LinearServoBlock
from plantloop.blocks.picture import pictures_of
from plantloop.core.errors import ModelError
from plantloop.core.notices import Grade
from plantloop.core.numbers import TimeUnit, listed, show
from plantloop.core.presentation import Highlight, Presentation, Table, Tone
from plantloop.core.settings import setting
from plantloop.core.threads import one_blas_thread
from plantloop.core.values import Array, Floats
from plantloop.design.result import ControllerDesign
from plantloop.design.servos import ServoSettings, is_too_long, judged_scans, on_scan_time, stepped_run
from plantloop.design.state_feedback import lqr
from plantloop.design.state_feedback.eigenvectors import fixed_modes
from plantloop.design.state_feedback.placement import matrix_table
from plantloop.models.equations.chains import holding_choices, slopes_between
from plantloop.models.equations.model import with_equations
from plantloop.models.equations.system import EquationSystem, Quantity, sizes_of
from plantloop.models.linear.matrices import System, has_integrator, pole_rates
from plantloop.models.model import Model
from plantloop.simulation.modes import Modes

_LABEL = "LQ servo"
_GAIN_DIGITS = 7
_LARGEST_Q_SHOWN = 16
# A mode that the inputs cannot move must decay at this share of the quickest rate, or it is an integrator.
_DECAYING = 1e-9


class LqServoSettings(ServoSettings):
    q: lqr.WeightMatrix = setting(
        None, "Q", f"On the states, then the integrals. {lqr.MATRIX_HELP}", editor="lines", blank="To suit the plant"
    )
    r: lqr.WeightMatrix = setting(
        None, "R", f"On the inputs. {lqr.MATRIX_HELP}", editor="lines", blank="1 if Q is given, or else to suit"
    )


class LqServoDesign(ControllerDesign):
    """`feedback` is K in u = u* - K (x - x*, q), where dq/dt = r - y. `q` and `r` are the weights that gave it."""

    title = "LQ servo"

    diagram: Diagram
    variables: tuple[str, ...]
    q: Array
    r: Array
    poles: Modes
    stable: bool
    scan_time: float | None
    faithful_scan_time: float | None
    longest_scan_time: float | None
    run: EquationRun

    @property
    def servo(self) -> LinearServo:
        return self.diagram.of_kind(LinearServoBlock)[0].servo

    @property
    def feedback(self) -> Floats:
        return self.servo.feedback

    @property
    def grade(self) -> Grade:
        _, tone = self._verdict()
        return design_grade(self.run.model_grade, tone != "bad")

    @property
    def product(self) -> Diagram:
        return self.diagram.replace(scan_time=self.scan_time)

    def figures(self) -> dict[str, float]:
        figures: dict[str, float] = {"stable": self.stable}
        figures |= {f"gain_{n}": float(gain) for n, gain in enumerate(self.feedback.flat, 1)}
        figures |= {name: value for name, value in self.run.figures().items() if name in ("settling_time", "overshoot")}
        scans = {"faithful_scan_time": self.faithful_scan_time, "longest_scan_time": self.longest_scan_time}
        return figures | {name: value for name, value in scans.items() if value}

    def _verdict(self) -> tuple[str, Tone]:
        servo = f"The servo that holds {listed(self.servo.outputs)} by {listed(self.servo.inputs)}"
        if not self.stable:
            return f"{servo} is unstable at this scan time.", "bad"
        verdict, tone = self.run.verdict()
        if tone == "bad":
            return f"{servo} is stable for small moves, but fails on the step shown. {verdict}", "bad"
        cautions = []
        if not all(output.has_settled for output in self.run.tracks[0].held):
            cautions.append("the step shown does not settle")
        if is_too_long(self.scan_time, self.faithful_scan_time):
            cautions.append("the scan time is too long")
        verdict = f"{servo} is stable near the operating point"
        if cautions:
            verdict += f", but {' and '.join(cautions)}"
        return f"{verdict}. It needs every state to be measured.", "caution" if cautions else "good"

    def present(self, time: TimeUnit) -> Presentation:
        servo = self.servo
        scan_time = self.faithful_scan_time and self.faithful_scan_time / time.size
        highlights = (
            *self.run.highlights(time)[:1],
            Highlight("Scan time to stay under", show(scan_time, time.symbol, 2)),
        )
        variables, inputs = list(self.variables), list(servo.inputs)
        note = "u = u* − K (x − x*, q), where q is the integral of the set point less the output, with time in seconds."
        facts = [(f"Poles (1/{time.symbol})", self.poles.shown(time))]
        for name, low, high in zip(inputs, servo.low, servo.high, strict=True):
            facts.append((f"Limits of {name}", f"{show(low)} to {show(high)}"))
        facts.append(("Longest scan time that is stable for small moves", time.show(self.longest_scan_time)))
        tables = [
            matrix_table("Gain K, transposed", "Variable", variables, inputs, self.feedback.T, note, _GAIN_DIGITS),
            Table("The loop", ("Property", "Value"), tuple(facts)),
        ]
        if len(variables) <= _LARGEST_Q_SHOWN:
            tables.append(matrix_table("Q", "", variables, variables, self.q))
        tables += [matrix_table("R", "", inputs, inputs, self.r), *self.run.tables(time)]
        shown = Presentation(*self._verdict(), highlights, self.run.charts(time), tuple(tables))
        pictures = pictures_of(self.diagram, servo.model.outputs, servo.model.inputs, time)
        remedy = "Shorten the scan time, raise R, or take a smaller step."
        return design_page(shown, self.grade, self.run.model_grade, remedy, pictures)


def design_lq_servo(model: Model, settings: LqServoSettings) -> LqServoDesign:
    """u = u* - K z with z = (x - x*, q) and dq/dt = r - y. K minimises ∫ (z'Q z + u'R u) dt on the linearised model.

    Time is in seconds. Pongrácz, Ailer, Szederkényi and Hangos compare their linearising law with such a servo.
    """
    typed = with_equations(model, "An LQ servo")
    system = typed.at_rest("An LQ servo")
    outputs, inputs = _signals(system, settings)
    variables = (*(state.name for state in system.states), *(f"∫ error of {output.name}" for output in outputs))
    low, high = settings.limits(inputs)
    with one_blas_thread():
        plant = slopes_between(system, outputs, inputs)
        a, b = _with_integrals(plant)
        cost = _cost(plant, inputs, system.spans_through(plant.c), variables, settings)
        feedback = lqr.regulator(a, b, cost, is_discrete=False)
        poles = Modes.of(a - b @ feedback)
        if poles.stability != "stable":
            raise ModelError(
                "These weights leave a mode that does not die out. Give each error's integral a weight above 0, and "
                "also any state that integrates."
            )
        servo = LinearServo(
            model=typed,
            outputs=tuple(output.name for output in outputs),
            inputs=tuple(input.name for input in inputs),
            low=low,
            high=high,
            anti_windup=settings.anti_windup,
            feedback=feedback,
            tracking_rate=np.abs(poles.values).min(),
        )
        scans, is_stable = judged_scans(servo, settings.scan_time)
    diagram = Diagram([LinearServoBlock.of(servo)], name=_LABEL, shape=typed.shape)
    run = stepped_run(servo, diagram, settings, scans, poles.duration)
    warnings = [*model_notices(typed), *on_scan_time(settings.scan_time, scans, is_stable), *run.warnings]
    return LqServoDesign(
        diagram=diagram,
        variables=variables,
        q=cost.q,
        r=cost.r,
        poles=poles,
        stable=is_stable,
        scan_time=settings.scan_time,
        faithful_scan_time=scans.faithful if scans else None,
        longest_scan_time=scans.stable if scans else None,
        run=run,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _with_integrals(plant: System) -> tuple[Floats, Floats]:
    """A and B of the states, and then of the errors' integrals."""
    return np.pad(np.vstack([plant.a, -plant.c]), ((0, 0), (0, len(plant.c)))), np.vstack([plant.b, -plant.d])


def _signals(system: EquationSystem, settings: LqServoSettings) -> tuple[list[Quantity], Sequence[Quantity]]:
    """The outputs, and the first choice of inputs that can hold them and steady every state."""
    outputs, choices = holding_choices(system, settings.outputs, settings.inputs)
    for inputs in choices:
        plant = slopes_between(system, outputs, inputs)
        a, b = _with_integrals(plant)
        rates = pole_rates(plant.a, is_discrete=False)
        # In units of their sizes, no variable seems out of reach for being small.
        sizes = np.append(sizes_of(system.states), sizes_of(outputs) / rates.min())
        fixed = fixed_modes(a * sizes / sizes[:, None], b / sizes[:, None])
        if (fixed.real < -_DECAYING * rates.max()).all():
            return outputs, inputs
    raise ModelError(
        f"{listed(input.name for input in choices[0])} cannot hold {listed(output.name for output in outputs)} near "
        "the operating point: the steady gain is zero or singular, or a mode that does not die out is out of reach. "
        "Choose other outputs or inputs."
    )


def _cost(
    plant: System, inputs: Sequence[Quantity], spans: Floats, variables: Sequence[str], settings: LqServoSettings
) -> lqr.Cost:
    """By default the weights are LQR's, and an error that lasts for the plant's slowest time weighs as it does."""
    if settings.q:
        q = lqr.read_weights(settings.q, "Q", len(variables), listed(variables))
        r: Floats = np.eye(len(inputs))
    else:
        sizes = lqr.signal_sizes(plant, False, np.array([input.high - input.low for input in inputs]), spans)
        c = plant.c / sizes.outputs[:, None]
        r = np.diag(sizes.inputs**-2)
        a = plant.a
        if has_integrator(a, is_discrete=False):
            # It has a slowest time only once it is regulated.
            a = a - plant.b @ lqr.regulator(a, plant.b, lqr.Cost(c.T @ c, r), is_discrete=False)
        slowest = pole_rates(a, is_discrete=False).min()
        q = scipy.linalg.block_diag(c.T @ c, np.diag((slowest / sizes.outputs) ** 2))
    if settings.r:
        names = listed(input.name for input in inputs)
        r = lqr.read_weights(settings.r, "R", len(inputs), names, must_be_definite=True)
    return lqr.Cost(q, r)

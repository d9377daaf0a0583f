"""A linearising law, with what was found about it, and how it is shown."""

from collections.abc import Sequence

from plantloop.analysis.grading import design_grade, design_page
from plantloop.analysis.nonlinear.run_result import EquationRun
from plantloop.blocks.diagram import Diagram
from plantloop.blocks.linearising import LinearisingBlock, Servo
from plantloop.blocks.picture import pictures_of
from plantloop.core.notices import Grade
from plantloop.core.numbers import TimeUnit, listed, show
from plantloop.core.presentation import Highlight, Presentation, Table, TimeSeries, Tone
from plantloop.design.linearising.singularity import Singularity
from plantloop.design.result import ControllerDesign
from plantloop.design.servos import is_too_long
from plantloop.models.model import Channel
from plantloop.simulation.modes import Modes

LABEL = "Linearising law"


def variable_names(output: str, count: int) -> list[str]:
    """What a servo with this many gains feeds back."""
    return [*(output + "'" * order for order in range(count - 2, -1, -1)), f"the integral of {output}'s error"]


class LinearisingDesign(ControllerDesign):
    """`weights` and `poles` are each output's servo's, and `zeros` those of the zero dynamics.

    For small departures the loop acts as designed up to the `faithful_scan_time`, and is stable up to the longest.
    """

    title = "Linearising control"

    diagram: Diagram
    outputs: tuple[Channel, ...]
    inputs: tuple[Channel, ...]
    weights: tuple[tuple[float, ...], ...]
    poles: tuple[Modes, ...]
    zeros: Modes
    stable: bool
    unstable_at: tuple[str, ...]
    scan_time: float | None
    faithful_scan_time: float | None
    longest_scan_time: float | None
    singularity: Singularity
    run: EquationRun

    @property
    def grade(self) -> Grade:
        _, tone = self._verdict()
        return design_grade(self.run.model_grade, tone != "bad", self.zeros.stability == "undecided")

    @property
    def product(self) -> Diagram:
        name = f"{LABEL} with estimator" if self.servo.estimator else LABEL
        return self.diagram.replace(name=name, scan_time=self.scan_time)

    @property
    def servo(self) -> Servo:
        return self.diagram.of_kind(LinearisingBlock)[0].servo

    @property
    def gains(self) -> tuple[tuple[float, ...], ...]:
        return self.servo.gains

    @property
    def step_duration(self) -> float:
        """How long the run shows each step for."""
        return float(self.run.time.max(initial=0) / len(self.outputs)) or self.poles[0].duration

    def time_series(self) -> Sequence[TimeSeries]:
        return self.run.time_series()

    def figures(self) -> dict[str, float]:
        gains = [gain for of_output in self.gains for gain in of_output]
        # Each output has a gain for its integral, beside one for each of its relative degree.
        figures: dict[str, float] = {"stable": self.stable, "relative_degree": len(gains) - len(self.gains)}
        figures |= {f"gain_{n}": gain for n, gain in enumerate(gains, 1)}
        figures |= {name: value for name, value in self.run.figures().items() if name in ("settling_time", "overshoot")}
        if self.faithful_scan_time:
            figures["faithful_scan_time"] = self.faithful_scan_time
        if self.longest_scan_time:
            figures["longest_scan_time"] = self.longest_scan_time
        return figures | {"singular_share": self.singularity.share}

    def _verdict(self) -> tuple[str, Tone]:
        held = listed(output.name for output in self.outputs)
        moved = listed(input.name for input in self.inputs)
        law = f"The law that holds {held} by {moved}"
        if self.zeros.stability == "unstable":
            return f"{law} must not be used: its zero dynamics are unstable.", "bad"
        if self.zeros.stability == "undecided":
            return f"{law} cannot be shown to be stable: its zero dynamics do not die out.", "caution"
        if not self.stable:
            cause = "with this estimator" if self.faithful_scan_time is None else "at this scan time"
            return f"{law} is unstable {cause}.", "bad"
        verdict, tone = self.run.verdict()
        if tone == "bad":
            return f"{law} is stable for small moves, but fails on the step shown. {verdict}", "bad"
        cautions = []
        if not all(output.has_settled for output in self.run.tracks[0].held):
            cautions.append("the step shown does not settle")
        if self.singularity.share:
            cautions.append("it is singular in part of the domain")
        if self.unstable_at:
            cautions.append("its zero dynamics are not stable everywhere")
        if is_too_long(self.scan_time, self.faithful_scan_time):
            cautions.append("the scan time is too long")
        verdict = f"{law} is stable near the operating point"
        if cautions:
            verdict += f", but {' and '.join(cautions)}"
        verdict += ". It needs every state to be measured, and the equations to be right."
        return verdict, "caution" if cautions else "good"

    def present(self, time: TimeUnit) -> Presentation:
        servo = self.servo
        share = self.singularity.share
        highlights = (
            *self.run.highlights(time)[:1],
            Highlight("Relative degree", listed(str(len(gains) - 1) for gains in self.gains)),
            Highlight("Zero dynamics", self.zeros.stability.capitalize() if len(self.zeros.real) else "None"),
            Highlight("Singular share of the domain", show(100 * share, "%", 2), "caution" if share else "neutral"),
            Highlight(
                "Scan time to stay under",
                show(self.faithful_scan_time and self.faithful_scan_time / time.size, time.symbol, 2),
            ),
        )
        rows = tuple(
            (name, show(weight, digits=6), show(gain, digits=7))
            for output, weights, gains in zip(self.outputs, self.weights, self.gains, strict=True)
            for name, weight, gain in zip(variable_names(output.name, len(gains)), weights, gains, strict=True)
        )
        note = (
            "The inputs make each output's next derivative −Σ gain × variable, with time in seconds. An output is fed "
            "back less its operating value, and its error is the set point less itself."
        )
        facts = [
            (f"Poles of {output.name}'s servo (1/{time.symbol})", poles.shown(time))
            for output, poles in zip(self.outputs, self.poles, strict=True)
        ]
        facts.append((f"Zero dynamics (1/{time.symbol})", self.zeros.shown(time)))
        for input, low, high in zip(self.inputs, servo.low, servo.high, strict=True):
            facts.append((f"Limits of {input.name}", f"{show(low)} to {show(high, input.unit)}"))
        facts.append(("Longest scan time that is stable for small moves", time.show(self.longest_scan_time)))
        if estimator := servo.estimator:
            facts.append(("Estimated", f"{listed(estimator.disturbances)}, from {listed(estimator.states)}"))
            facts.append(("Estimator's time constant", time.show(1 / estimator.speed)))
        tables = (
            Table("Servo", ("Variable", "Weight", "Gain"), rows, note=note),
            Table("The loop", ("Property", "Value"), tuple(facts)),
            *self.run.tables(time),
        )
        shown = Presentation(*self._verdict(), highlights, (*self.run.charts(time), *self.singularity.charts()), tables)
        if self.zeros.stability == "unstable":
            remedy = "Hold another output, or use a PID or an MPC."
        else:
            remedy = "Shorten the scan time, ask for a longer settling time, or take a smaller step."
        pictures = pictures_of(self.diagram, self.servo.model.outputs, self.servo.model.inputs, time)
        return design_page(shown, self.grade, self.run.model_grade, remedy, pictures)

"""The scenario on which controllers of one loop are compared."""

from typing import Self

from pydantic import model_validator

from plantloop.core.settings import Settings, setting


class StepSettings(Settings):
    """From rest at the model's operating point: a set-point step at time 0, then a load step."""

    setpoint_step: float = setting(1.0, "Set-point step", "Made at time 0; 0 for none.", unit="output")
    load_step: float | None = setting(
        None,
        "Load step",
        "A disturbance added to the plant's input; 0 for none. The automatic size is about as visible as the "
        "set-point step.",
        unit="input",
        blank="Automatic",
    )
    noise: float = setting(0.0, "Noise", "Standard deviation of white noise on the measurement.", unit="output", ge=0)
    output_min: float | None = setting(None, "Lowest OP", "The valve's lower limit.", unit="input", blank="None")
    output_max: float | None = setting(None, "Highest OP", "The valve's upper limit.", unit="input", blank="None")
    duration: float | None = setting(None, "Duration", "Length of the run.", unit="time", blank="Until settled", gt=0)
    load_time: float | None = setting(
        None, "Load step at", "When the load changes.", unit="time", blank="Half way", advanced=True, ge=0
    )
    scan_time: float | None = setting(
        None,
        "Scan time",
        "How often the controllers run. Noise moves a valve more at short scan times.",
        unit="time",
        blank="As designed",
        advanced=True,
        gt=0,
    )
    anti_windup: bool = setting(True, "Anti-windup", "Stops the integral while the OP is at a limit.", advanced=True)
    seed: int = setting(0, "Noise seed", "The same seed gives the same noise.", advanced=True, ge=0)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.output_min is not None and self.output_max is not None and self.output_min >= self.output_max:
            raise ValueError("The lowest OP must be below the highest")
        if self.load_time is not None and self.duration is not None and self.load_time >= self.duration:
            raise ValueError("The load step must come before the end of the run")
        return self

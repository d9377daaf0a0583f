"""What `before-after` is told about its records."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from plantloop.core.settings import Settings, setting


def _as_text(moment: Any) -> Any:
    """A number of seconds or a `datetime` is stored as it would be typed."""
    return None if moment is None else str(moment).strip() or None


def _column(title: str, help: str) -> Any:
    return setting(None, title, help, blank="By its name", editor="signal")


class BeforeAfterSettings(Settings):
    change: Annotated[str | None, BeforeValidator(_as_text)] = setting(
        None,
        "Changed at",
        "Where one record is split: seconds on its time axis, or a clock time such as 2026-03-05 14:30.",
        blank="Two records",
    )
    pv: str | None = _column("PV", "The measurement.")
    setpoint: str | None = _column("SP", "The set point.")
    out: str | None = _column("OP", "The controller's output.")
    mode: str | None = _column("Mode", "The signal that says manual or automatic.")

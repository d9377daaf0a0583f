"""A click in a phase portrait, as an edit of its step."""

from plantloop.core.numbers import listed
from plantloop.project.step import Step


def with_start(step: Step, point: dict[str, float]) -> dict[str, str]:
    """Once the list is full, the oldest start makes way."""
    from plantloop.analysis.nonlinear.portrait import STARTS

    if "starts" not in step.definition.settings_type.model_fields:
        return {}
    typed = dict(step.definition.settings_type(**step.settings))["starts"] or ""
    lines = [line.strip() for line in typed.replace(";", "\n").splitlines() if line.strip()]
    lines.append(listed(f"{name} = {value:.5g}" for name, value in point.items()))
    return {"starts": "\n".join(lines[-STARTS.most :])}

"""A verdict on a loop is worth no more than the model that it was reached on."""

from dataclasses import replace

from plantloop.core.presentation import Presentation


def doubted(shown: Presentation, is_model_doubted: bool) -> Presentation:
    """Never green, if the model carries a caution."""
    if not is_model_doubted or shown.tone == "bad":
        return shown
    return replace(shown, verdict=f"{shown.verdict} The model carries a warning: read it first.", tone="caution")

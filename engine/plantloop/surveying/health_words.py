"""What the findings on a loop's health say to the user."""

from collections.abc import Mapping

from plantloop.core.numbers import show


def health_in_words(finding: str, figures: Mapping[str, float]) -> str:
    match finding:
        case "oversized":
            opening = show(figures["usual_output"], "%", 2)
            return f"Its valve works nearly shut, at about {opening}: check whether it is too large."
        case "undersized":
            opening = show(figures["usual_output"], "%", 2)
            return f"Its valve works nearly wide open, at about {opening}: check whether it is too small, or blocked."
        case "noisy":
            shaking = show(figures["output_noise"], "%", 2)
            return f"Noise shakes its output by ±{shaking}: filter the measurement, or use less gain or derivative."
        case _:
            return f"Operators took it into manual {figures['takeovers']:.0f} times: ask them what it fails to do."

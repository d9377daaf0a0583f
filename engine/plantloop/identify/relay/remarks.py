"""What to tell the user about a relay record and the model from it."""

import math

import numpy as np

from plantloop.core.numbers import show
from plantloop.identify.process.structures import Integrating, Unstable
from plantloop.identify.relay.relay_record import RelayRecord
from plantloop.identify.relay.result import Ultimate
from plantloop.identify.relay.whole_record import WholeRecord

_LOPSIDED = 0.1


def remarks_on_cycles(loop: RelayRecord, is_alone: bool) -> list[str]:
    if not loop.steady or not is_alone:
        return []
    found, share = [], float(np.mean([cycle.high_time / cycle.period for cycle in loop.steady]))
    if abs(share - 0.5) > _LOPSIDED:
        found.append(
            f"The cycle is lopsided: {loop.input.name} is high for {100 * share:.0f} % of it. That misleads the "
            "describing function, but not the fitted model."
        )
    if len(loop.steady) < 2:
        found.append(
            f"The record has only {len(loop.cycles)} cycles and no two steady ones, so it is not known whether they "
            "repeat. Test for longer."
        )
    return found


def remarks_on_model(found: WholeRecord, loop: RelayRecord) -> list[str]:
    chosen = found.chosen
    if isinstance(chosen.structure, Unstable):
        return ["The plant is unstable: it runs away unless a controller holds it."]
    if isinstance(chosen.structure, Integrating):
        return ["The measurement does not level off within the record; a very slow lag would fit it as well."]
    gain, width = chosen.solution.parameters["gain"], chosen.uncertainty.half_widths["gain"]
    is_slow = chosen.solution.response_time > max((cycle.period for cycle in loop.cycles), default=math.inf) / 4
    if is_slow and not chosen.solution.is_exact and (width > 0.1 * abs(gain) or not chosen.leaves_only_noise):
        return [
            "A relay shows the plant mainly at its cycle, so the steady-state gain and the slowest lag are less sure "
            "than the ultimate point. An asymmetric relay or added excitation shows them better."
        ]
    return []


def remarks_on_ultimate(loop: RelayRecord, headline: Ultimate, step: float, is_alone: bool) -> list[str]:
    name = f"{loop.input.name} → {loop.output.name}"
    if headline.gain is None or headline.period is None:
        return [f"The model of {name} has no ultimate point: no gain makes it cycle, as far as these samples show."]
    if headline.period < 8 * step:
        return [
            f"The ultimate period of {name} is only {show(headline.period / step, digits=2)} samples. Sample faster."
        ]
    if not is_alone:
        return []
    seen = 1 / float(np.mean([abs(cycle.response) for cycle in loop.steady])) if loop.steady else math.inf
    if loop.period < 1.2 * headline.period and seen < 0.6 * abs(headline.gain):
        return [
            f"Over the relay's whole swing, the cycle of {name} shows an ultimate gain of only {show(seen)}. The "
            "model's holds near its operating point alone, so tune for the smaller one."
        ]
    if loop.period > 2 * headline.period:
        return [
            f"The cycle is {loop.period / headline.period:.1f} times as slow as the ultimate period of {name}, as "
            "with much hysteresis, so the ultimate point rests on the model's dead time."
        ]
    return []

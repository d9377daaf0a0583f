"""A decoupler as it is typed, such as the one that runs in the plant today."""

import numpy as np

from plantloop.analysis.interaction import Elements
from plantloop.core.errors import ModelError, SettingsError
from plantloop.core.numbers import SECONDS_IN
from plantloop.core.values import Floats
from plantloop.design.decoupling.decouplers import Decoupler, Paired, apparent_processes, apparent_processes_if_inverted
from plantloop.design.decoupling.settings import DecouplingSettings
from plantloop.models.typed import parse_model


def typed_decoupler(plant: Paired, pairing: tuple[int, ...], settings: DecouplingSettings) -> Decoupler:
    """It is typed with the inputs in the plant's order, and is returned with them in the order of their loops."""
    size = len(pairing)
    is_inverted = settings.method == "typed-inverted"
    typed = _parsed(settings, size, plant.time_unit)
    columns = pairing if is_inverted else range(size)
    matrix = [[typed[i][j] for j in columns] for i in pairing]
    delays = settings.input_delays or (0.0,) * size
    if len(delays) != size or min(delays) < 0:
        raise SettingsError(f"Give {size} input delays of 0 or more, one for each input.", setting="input_delays")
    waits = tuple(delays[j] for j in pairing)
    delayed = [
        [path.replace(dead_time=path.dead_time + wait) for path, wait in zip(row, waits, strict=True)]
        for row in plant.elements
    ]
    if is_inverted:
        _check_inverted(matrix, plant)
        apparent = apparent_processes_if_inverted(delayed, matrix)
    else:
        _check_forward(matrix, plant)
        apparent = apparent_processes(delayed, matrix)
    return Decoupler(matrix, apparent, is_inverted=is_inverted, input_delays=waits if any(waits) else ())


def _refusal(text: str) -> SettingsError:
    return SettingsError(text, setting="decoupler")


def _parsed(settings: DecouplingSettings, size: int, time_unit: str) -> Elements:
    """With its times in the plant's unit."""
    if not settings.decoupler:
        raise _refusal(f"Type the decoupler D: {size} rows between semicolons, each of {size} elements between commas.")
    try:
        typed = parse_model(settings.decoupler)
    except ModelError as error:
        raise _refusal(f"The decoupler D cannot be read as a model. {error}") from None
    if typed.shape != (size, size):
        raise _refusal(
            "The decoupler D is {} by {}, and this plant needs {size} by {size}.".format(*typed.shape, size=size)
        )
    factor = SECONDS_IN[settings.decoupler_time_unit or time_unit] / SECONDS_IN[time_unit]
    return [[element.slowed(factor) for element in row] for row in typed.all_elements()]


def _check_forward(matrix: Elements, plant: Paired) -> None:
    for i, row in enumerate(matrix):
        if not any(element.gain for element in row):
            raise _refusal(f"The decoupler's row for {plant.inputs[i]} is all 0, so no loop moves that input.")
    for i, row in enumerate(plant.elements):
        if not any(path.gain and line[i].gain for path, line in zip(row, matrix, strict=True)):
            raise _refusal(f"The decoupler's column {i + 1} moves no input that acts on {plant.outputs[i]}.")
    if _is_singular(matrix, np.zeros((len(matrix), len(matrix)))):
        raise _refusal("The decoupler is singular at steady state, so the loops cannot all hold their set points.")


def _check_inverted(matrix: Elements, plant: Paired) -> None:
    for i, row in enumerate(matrix):
        if row[i].gain:
            raise _refusal(
                f"An inverted decoupler, u = v + D u, has 0 on its diagonal, but this one feeds {plant.inputs[i]} back "
                "to itself. For u = D v, choose the method 'typed'."
            )
    if _is_singular(matrix, np.eye(len(matrix))):
        raise _refusal("The gain round the inverted decoupler is 1, so its inputs have no steady state.")


def _is_singular(matrix: Elements, subtracted: Floats) -> bool:
    """Of its steady gains. An integrator or a washout has none, and is left to the verdict on the loop."""
    if any(0 in (*element.poles, *element.zeros) for row in matrix for element in row):
        return False
    gains = np.array([[element.gain for element in row] for row in matrix]) - subtracted
    # Scaled, since the rows and the columns have units of their own.
    gains /= np.abs(gains).max(axis=1, keepdims=True)
    gains /= np.abs(gains).max(axis=0)
    return bool(np.linalg.matrix_rank(gains) < len(gains))

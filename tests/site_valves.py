"""Valves for simulated sites. Each takes a command and gives the stem's position, both in percent of travel.

`band` is the travel that a valve ignores when it turns, and `slip` its jump on breaking free. Real friction differs
from one breakaway to the next, so `wear` gives a factor on the band each time the stem comes to rest.
"""

import math


def free(band, slip, wear):
    return lambda command: command


def backlash(band, slip, wear):
    stem = 0.0

    def move(command):
        nonlocal stem
        stem = min(max(stem, command - band / 2), command + band / 2)
        return stem

    return move


def he(band, slip, wear):
    """After He, Wang, Pottmann and Qin: it sticks again after every move."""
    stem, static, sliding = 0.0, (band + slip) / 2, (band - slip) / 2

    def move(command):
        nonlocal stem, static
        if abs(command - stem) > static:
            stem = command - math.copysign(sliding, command - stem)
            static = max((band + slip) / 2 * wear(), sliding)
        return stem

    return move


def kano(band, slip, wear, patience=1):
    """After Kano, Maruta, Kugemoto and Shimizu: it slides until the command stops or turns."""
    stem, rested_at, direction, idle, factor = 0.0, 0.0, 1.0, patience, 1.0
    trail = (band - slip) / 2

    def move(command):
        nonlocal stem, rested_at, direction, idle, factor
        onward = direction * (command - rested_at)
        if onward < -band * factor:
            direction = -direction
        elif onward <= (slip * factor if idle >= patience else 0.0):
            idle += 1
            if idle == patience:
                factor = wear()
            return stem
        stem, rested_at, idle = command - direction * trail, command, 0
        return stem

    return move


def choudhury(band, slip, wear):
    """After Choudhury, Thornhill and Shah: as Kano's, but a pause of one scan does not let it stick."""
    return kano(band, slip, wear, patience=3)


def karnopp(band, slip, wear):
    """A mass on a spring, with static, Coulomb and viscous friction and Karnopp's zone of rest."""
    stem, speed, static, coulomb = 0.0, 0.0, (band + slip) / 2, (band - slip) / 2
    tick, damping, at_rest = 0.4, 1.3, 0.01 * band

    def move(command):
        nonlocal stem, speed, static
        for _ in range(6):
            force = command - stem
            if not speed and abs(force) <= static:
                break
            direction = math.copysign(1, speed or force)
            speed += tick * (force - direction * coulomb - damping * speed)
            if direction * speed < at_rest:
                speed, static = 0.0, max((band + slip) / 2 * wear(), coulomb)
            stem += tick * speed
        return stem

    return move


def positioner(band, slip, wear):
    """A positioner that slowly winds up the air against friction, so the stem jumps late and may overshoot."""
    inner, stem, wound = he(band, slip, wear), 0.0, 0.0

    def move(command):
        nonlocal stem, wound
        wound += 0.02 * (0.5 * (command - stem) - wound)
        stem = inner(command + wound)
        return stem

    return move


STICKING = {valve.__name__: valve for valve in (choudhury, kano, he, karnopp, positioner)}

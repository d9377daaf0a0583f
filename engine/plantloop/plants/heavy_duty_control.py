"""The settings of the heavy-duty turbine's two controllers, for the methods `mpc` and `selector`."""

from typing import Any

from plantloop.plants.heavy_duty import EXHAUST_LIMITS, FUEL_LIMITS, SPEED_BAND, VANE_LIMITS

_INPUT_LIMITS = {"input_min": (FUEL_LIMITS[0], VANE_LIMITS[0]), "input_max": (FUEL_LIMITS[1], VANE_LIMITS[1])}
ROLES_AND_LIMITS: dict[str, Any] = _INPUT_LIMITS | {
    "disturbances": "L; Ta",
    "output_min": (SPEED_BAND[0], EXHAUST_LIMITS[0]),
    "output_max": (SPEED_BAND[1], EXHAUST_LIMITS[1]),
}

# The sample time, the horizons and the input and move weights are printed in the paper. The rest is calibrated: a
# breach of 0.005 pu costs 100 and one of 1 °C costs 10,000, shared among the three samples.
PREDICTIVE: dict[str, Any] = ROLES_AND_LIMITS | {
    "sample_time": 0.01,
    "horizon": 3,
    "moves": 1,
    "input_weights": (0.1, 0.12),
    "move_weights": (0.1,),
    "output_weights": (1000.0, 0.002),
    "limit_weights": (1155.0, 57.74),
    "sensor_noise": (1e-4, 1.0),
    "input_drift": (0.0, 0.0, 1e-3, 0.0),
    "output_drift": (0.0, 0.1),
}

# For a fitted ARX model, which brings its own sample time and noise model. Calmer moves allow for its errors.
ON_ARX: dict[str, Any] = {
    name: value
    for name, value in PREDICTIVE.items()
    if name not in ("sample_time", "sensor_noise", "input_drift", "output_drift")
} | {"move_weights": (5.0, 0.35)}

# After Rowen. The fuel gains are 25 and 3.3/250, times the fuel's range of 0.8065.
CONVENTIONAL: dict[str, Any] = _INPUT_LIMITS | {
    "loops": "N by F: kc 20.1625, ti 5, clamped\n"
    "Tx below 536 by F: kc 0.0106458, ti 3.3, filter 0.05\n"
    "Tx by G: kc -0.002, ti 2, filter 0.05",
    "scan_time": 0.01,
}

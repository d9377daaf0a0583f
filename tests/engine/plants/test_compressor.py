"""The numbers that Nail and others print, against ours from their four-digit model."""

import numpy as np
import plants
import pytest
from columns import COMPRESSOR_POLES

import plantloop as pl
from plantloop.core.numbers import TimeUnit
from plantloop.design.state_feedback.ranking import ranking_table

pytestmark = pytest.mark.usefixtures("one_thread")
# For T1 → T2, T1 → P2, P1 → T2 and P1 → P2: rise time, settling time, settling min and max, overshoot, undershoot,
# peak and peak time. Where there is no peak, the paper prints the end of its simulation, which is None here.
DIAGONAL = [
    (10.0206, 17.4065, 718.1322, 796.6862, 0, 0, 796.6862, None),
    (8.6857, 21.8839, -144.2570, -130.0222, 0, 24.3631, 144.2570, None),
    (27.8101, 49.4637, 674.0113, 748.2657, 0, 0.0495, 748.2657, None),
    (27.8615, 55.3850, -440.0054, -396.6555, 0, 3.9441, 440.0054, None),
]
TABLE_3 = {
    "Diagonal, right": DIAGONAL,
    "Diagonal, left": DIAGONAL,
    "Controllable, right": [
        (7.9990, 12.4987, 694.6842, 784.9853, 1.8657, 0, 784.9853, 17.8359),
        (13.2644, 29.9263, -453.1357, -408.1791, 0, 11.0453, 453.1357, None),
        (23.8351, 54.7473, -126.0195, -113.9484, 0, 150.6509, 190.5437, 8.6355),
        (9.4850, 42.0721, -251.6543, -216.8959, 4.4752, 10.2244, 251.6543, 28.7312),
    ],
    "Controllable, left": [
        (23.9312, 46.4843, 27623, 30684, 0, 0, 30684, None),
        (22.6812, 52.3163, -2381.4, -2144.8, 0, 23.1327, 2381.4, None),
        (25.6268, 48.8321, 31809, 35324, 0, 0.0010, 35324, None),
        (24.3230, 54.8745, -2749.5, -2476.3, 0, 20.4546, 2749.5, None),
    ],
    "Observable, right": [
        (26.6525, 62.3504, 339.0753, 376.4863, 0, 34.7490, 376.4863, None),
        (67.2990, 68.7731, -22.2499, -20.0949, 0, 496.2182, 110.8922, 17.9059),
        (23.0097, 44.1733, 2408.9, 2675.3, 0, 0.0139, 2675.3, None),
        (22.0021, 48.3289, -804.7499, -724.5549, 0, 7.2138, 804.7499, None),
    ],
    "Observable, left": [
        (14.8913, 38.1158, -173.7579, -156.6178, 0, 121.6249, 211.5268, 7.1828),
        (32.2554, 46.8101, 92.2824, 102.3481, 0, 39.8958, 102.3481, None),
        (15.5562, 28.2406, 3676.7, 4079.9, 0, 0.0091, 4079.9, None),
        (14.4579, 33.1389, -1003.6, -903.5474, 0, 8.3428, 1003.6, None),
    ],
}
# The controllable and the observable form. The diagonal form's two sides are equal throughout.
TABLE_4 = {
    **dict.fromkeys(("Norm 1", "Norm 2", "Norm ∞", "Frobenius", "Rise time", "Settling time"), ("Right", "Left")),
    **dict.fromkeys(("Settling min", "Settling max"), ("Right", "Right")),
    **dict.fromkeys(("Overshoot", "Undershoot"), ("Neither", "Neither")),
    **dict.fromkeys(("Peak", "Peak time"), ("Right", "Neither")),
}
GAINS = {
    "Diagonal, right": """45.5831 -28.8103 28.3961 -10.1292 -16.6398 11.9460 -7.0725 -3.8599 9.7949 0.9209
        38.5295 -42.7067 -57.2365 56.3219 -10.9989 -19.9014 31.8083 2.9674 -12.7137 -0.9948""",
    "Controllable, right": """14.2953 -15.3840 31.4307 -13.2777 -9.2161 8.6137 -10.0276 -2.3323 8.1703 0.9247
        59.0194 -52.2588 -64.2053 62.1368 -14.8935 -19.7696 35.4016 2.2845 -12.7636 -0.9837""",
    "Observable, right": """-78.6152 22.2683 39.6588 -20.6924 12.3512 -0.7257 -17.7800 2.2566 2.7699 0.3594
        -136.057 29.0071 -42.2787 42.1001 29.9653 -38.569 16.9891 11.740 -22.726 -1.6352""",
    "Controllable, left": """-227.3410 126.3244 -238.8049 141.9400 125.2135 -98.0163 45.1448 7.6374 -64.5548 1.5484
        267.1105 -180.6756 207.6107 -95.6571 -141.1419 82.8652 -22.4126 -5.7331 57.8859 -1.6456""",
    "Observable, left": """-6.1938 -0.6851 9.7471 -1.9941 2.4590 1.8022 -6.1898 -2.3837 2.3253 0.7784
        30.3769 -36.0879 -67.4850 61.5009 -5.7573 -23.3141 33.5945 2.9327 -15.2838 -0.9022""",
}
# Section 7's blocks 1 to 5. Those of A are the last block row of the companion matrix, and so minus D's coefficients.
BLOCKS_OF_A = [
    [[-4.4447, 3.9169], [-12.6792, -15.7734]],
    [[15.4001, 34.8676], [-106.9661, -75.4377]],
    [[138.4403, 116.2885], [-255.8348, -125.7872]],
    [[262.4191, 133.4632], [-248.7160, -96.1883]],
    [[112.8116, 38.7745], [-101.0696, -29.5472]],
]
BLOCKS_OF_C = [
    [[0.0556, 2.8720], [0.0274, -0.7992]],
    [[33.8989, 28.2277], [-21.853, -11.3608]],
    [[105.8492, 54.7677], [-19.2074, 11.5656]],
    [[122.0492, 49.0349], [48.6800, 21.1917]],
    [[58.5562, 13.1484], [-10.6175, -7.7350]],
]


@pytest.fixture(scope="module")
def six():
    settings = {"form": "diagonal", "continuous": "tustin", "time_unit": "h", "observer_speed": 0.01}
    design = pl.place("turbo-compressor", COMPRESSOR_POLES, compare=True, **settings)
    return {variant.title: variant for variant in design.variants[1:]}


def test_table_3(six):
    ours, printed = [], []
    for title, paths in TABLE_3.items():
        for (j, i), figures in zip(np.ndindex(2, 2), paths, strict=True):
            shape = six[title].paper_shapes[i][j]
            times = shape.rise_time, shape.settling_time
            sizes = shape.settling_min, shape.settling_max, shape.overshoot, shape.undershoot, shape.peak
            ours.append((*times, *sizes, shape.peak_time if shape.has_peak else None))
            printed.append(figures)
    ours, printed = np.array(ours, float), np.array(printed, float)
    assert (np.isnan(ours) == np.isnan(printed)).all()
    # Percentages that are nearly 0 are compared as if they were 1.
    misses = np.nan_to_num(np.abs(ours - printed) / np.maximum(np.abs(printed), 1))
    assert (misses.max(axis=0) < [0.01, 0.01, 0.036, 0.032, 0.07, 0.042, 0.011, 0.01]).all()
    assert np.count_nonzero(misses > 0.01) == 6


def test_table_4(six):
    rows = ranking_table([*six.values()], as_the_paper=True).rows
    assert {name: tuple(sides) for name, *sides, _ in rows} == {
        name: ("Neither", *sides) for name, sides in TABLE_4.items()
    }
    true_rows = ranking_table([*six.values()]).rows
    changed = [true[0] for true, row in zip(true_rows, rows, strict=True) if true[:-1] != row[:-1]]
    assert changed == ["Undershoot", "Peak", "Peak time"]
    best = {name: best for name, *_, best in rows}
    assert (best["Rise time"], best["Settling time"]) == ("Controllable, right", "Observable, left")
    assert (best["Norm 1"], best["Norm 2"]) == ("Observable, left", "Diagonal, right; Diagonal, left")


def test_the_left_fraction_is_the_printed_arx_model():
    fraction = pl.convert("turbo-compressor", "left-fraction").fraction
    np.testing.assert_allclose(fraction.denominator, [np.eye(2), *plants.COMPRESSOR_A], atol=1e-10)
    np.testing.assert_allclose(fraction.numerator, [np.zeros((2, 2)), *plants.COMPRESSOR_B], atol=1e-10)


def test_the_right_fraction_has_the_blocks_of_section_7():
    converted = pl.convert(pl.convert("turbo-compressor", "continuous", rule="tustin"), "right-fraction")
    fraction = converted.fraction.in_time_unit(3600)
    for ours, printed in (-fraction.denominator, BLOCKS_OF_A), (fraction.strictly_proper_numerator, BLOCKS_OF_C):
        assert (np.abs(ours[1:] - printed).max(axis=(1, 2)) < 0.004 * np.abs(printed).max(axis=(1, 2))).all()
    denominator, _, blocks = converted.present(TimeUnit.named("h")).tables
    assert denominator.rows[2][:2] == ("s^4", "T1")
    assert [float(table.rows[-2][2]) for table in (denominator, blocks)] == pytest.approx([-112.61, 58.454], rel=1e-4)


def test_the_printed_gains(six):
    for title, text in GAINS.items():
        printed = np.array(text.split(), float).reshape(2, 10)
        assert np.linalg.norm(six[title].feedback - printed) < 0.01 * np.linalg.norm(printed)

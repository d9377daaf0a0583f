import pytest

import plantloop as pl


@pytest.mark.parametrize(
    ("file", "rows", "signals", "step"),
    [
        ("exports/refinery-flow-loop.txt", 751, 8, 10),
        ("exports/refinery-level-loop.txt", 751, 8, 10),
        ("exports/minute-stamps.csv", 3601, None, 1),
        ("exports/wincc-long-form.csv", 66, 7, 5),
        ("exports/twincat-semicolon.csv", 1000, 19, 0.001),
        ("exports/twincat-decimal-comma.csv", None, 21, 0.0002),
        ("exports/labview-three-channels.lvm", 16384, 3, 0.000977),
        ("exports/labview-decimal-comma.lvm", 10, 2, 3.90625e-5),
        ("exports/labview.tdms", 2000, 7, 2e-5),
        ("exports/matlab-v73.mat", 16782, 7, None),
        ("exports/flotation-day-first.csv", 2922, 5, 31),
        ("exports/digester-gaps.csv", 301, 22, 3600),
        ("exports/air-quality-semicolon.csv", 9357, 13, 3600),
        ("plants/steam-generator.mat", 9600, 8, 3),
        ("plants/heated-plate.dat", 801, 2, 2),
        ("plants/hair-dryer.dat", 1000, 2, None),
        ("plants/heat-exchanger.dat", 4000, 2, 1),
        ("plants/glass-furnace.dat", 1247, 9, 1),
        ("plants/cd-player.dat", 2048, 4, None),
        ("plants/gas-furnace.csv", 296, 2, None),
        ("plants/cascaded-tanks.csv", 1024, 5, None),
        ("plants/level-training.csv", 7110, 2, 1),
        ("plants/relay-lopsided.csv", 5046, 3, None),
        ("plants/relay-no-cycle.csv", 11494, 3, None),
    ],
)
def test_each_reads_with_no_options(shared_data, file, rows, signals, step):
    data = pl.read(shared_data / file)
    assert (data.rows, len(data.signals)) == (rows or data.rows, signals or len(data.signals))
    assert data.sample_time == (step and pytest.approx(step))


def test_what_makes_each_awkward(shared_data):
    def read(name, **options):
        return pl.read(shared_data / "exports" / name, **options)

    assert sum(signal.summary()["missing"] for signal in read("digester-gaps.csv").signals) == 352
    assert not any("truncated" in warning for warning in read("wincc-long-form.csv").warnings)
    assert "coarser" in read("minute-stamps.csv").warnings[0]
    assert "missing_value=-200" in read("air-quality-semicolon.csv").warnings[-1]
    assert read("air-quality-semicolon.csv", missing_value=-200).signal("CO(GT)").summary()["min"] == 0.1
    assert read("twincat-decimal-comma.csv").signal("var_BIT").summary()["count"] == 1000
    assert read("labview-decimal-comma.lvm").signal("Excitation (Trigger)").unit == "Newtons"
    with pytest.raises(pl.PlantloopError, match="save their contents as arrays"):
        read("matlab-objects.mat")

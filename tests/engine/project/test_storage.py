import contextlib
import io
import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from records import EXAMPLE, ROOT

import plantloop as pl
from plantloop.core import limits
from plantloop.core.errors import ProjectError
from plantloop.project.storage import FORMAT_VERSION

SAMPLES = ROOT / "tests" / "samples"
NEWEST = SAMPLES / f"format-{FORMAT_VERSION}.plantloop"


def rewritten(path, change=lambda index: None, members=None):
    with zipfile.ZipFile(NEWEST) as source:
        content = {name: source.read(name) for name in source.namelist()}
    index = json.loads(content["project.json"])
    change(index)
    content["project.json"] = json.dumps(index)
    with zipfile.ZipFile(path, "w") as target:
        for name, data in content.items():
            target.writestr(name, members if members is not None and name.endswith(".npy") else data)
    return path


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_sample_of_every_format_opens_whole_and_recomputes(version):
    stored = pl.open_project(SAMPLES / f"format-{version}.plantloop")
    fresh = stored.run(everything=True)
    assert len(stored.steps) == 20
    for step in stored.steps:
        assert fresh.result(step.id).figures() == pytest.approx(stored.result(step.id).figures(), rel=0.02, abs=0.02)


def test_a_sample_of_every_kind_of_fitted_model_opens_and_runs_as_it_did():
    stored = pl.open_project(SAMPLES / "format-1-models.plantloop")
    assert [stored.status(step.id) for step in stored.steps] == ["ok"] * 12
    for step in stored.steps:
        assert str(stored.result(step.id))
    for id in ("polynomial", "states", "curves", "paths", "valve"):
        fit = stored.result(id)
        assert pl.predict(fit, stored.result("data")).fit[0] == pytest.approx(fit.fit, abs=1.5)


def test_a_model_file_of_the_first_format_opens():
    model = pl.model(SAMPLES / "model-1.json")
    assert model.frequency_response([0.1])[0, 0, 0] == pytest.approx(2 * np.exp(-1j) / (1 + 5j), rel=0.01)
    assert model.inputs[0].name == "OP"


def test_a_project_opens_unzipped_and_zipped_by_hand_and_saves_into_its_folder(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "job")
    (folder / "heater-simulated.csv").unlink()
    pl.save_project(pl.open_project(folder / "project.json").run(), folder)
    by_hand = shutil.make_archive(tmp_path / "by-hand", "zip", tmp_path, "job")
    assert pl.open_project(by_hand).result("model").parameters["gain"] == pytest.approx(0.85, rel=0.01)
    pl.save_project(pl.open_project(folder).remove("model"), folder)
    assert len(list((folder / "arrays").iterdir())) == 3


def test_a_setting_changed_by_hand_makes_the_stored_result_stale(tmp_path):
    path = rewritten(
        tmp_path / "edited.plantloop", lambda index: index["steps"][2]["settings"].update(structure="sopdt")
    )
    assert pl.open_project(path).status("fit") == "stale"


@pytest.mark.parametrize(
    ("change", "members", "cause"),
    [
        (lambda index: index.update(version=FORMAT_VERSION + 1), None, "newer Plantloop"),
        (lambda index: index.pop("format"), None, "format"),
        (lambda index: index.pop("steps"), None, "steps is needed"),
        (lambda index: index["steps"][0].update(method="os.system"), None, "no method"),
        (lambda index: index["steps"].pop(0), None, "no step"),
        (lambda index: index["steps"][0]["result"]["value"].update(time={"$array": "../x.npy"}), None, "not the name"),
        (lambda index: index["steps"][0]["result"]["value"].update(time={"$array": "x.npy"}), None, "missing"),
        (lambda index: index["steps"][0]["result"]["value"].update(time=[1, 2]), None, "for each time"),
        (lambda index: None, b"junk", "not an array"),
        (lambda index: None, npy(np.arange(500.0))[:-8], "not a whole array"),
        (lambda index: None, npy(np.array([{}], dtype=object)), "not a whole array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_project_is_refused_with_its_cause(tmp_path, change, members, cause):
    with pytest.raises(ProjectError, match=f"Cannot open bad.plantloop: .*{cause}"):
        pl.open_project(rewritten(tmp_path / "bad.plantloop", change, members))


@given(st.integers(0, 10**9), st.binary(min_size=1, max_size=4), st.booleans())
def test_random_damage_gives_the_project_or_a_refusal(tmp_path_factory, place, junk, is_cut):
    content = bytearray(NEWEST.read_bytes())
    place = len(content) - 1 - place % (3000 if place % 2 else len(content))
    content[place : None if is_cut else place + len(junk)] = junk
    path = tmp_path_factory.mktemp("damaged") / "bad.plantloop"
    path.write_bytes(content)
    with contextlib.suppress(ProjectError):
        assert pl.open_project(path).result("fit").figures() == pl.open_project(NEWEST).result("fit").figures()


def test_a_zip_that_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", limits.Limit(1000, "unpacked bytes"))
    with pytest.raises(ProjectError, match="1,000 unpacked bytes"):
        pl.open_project(NEWEST)


STALLED_SAVE = """
import sys, time, numpy, plantloop
write = numpy.lib.format.write_array
def stall(*arguments, **options):
    write(*arguments, **options)
    print("writing", flush=True)
    time.sleep(1000)
numpy.lib.format.write_array = stall
plantloop.save_project(plantloop.open_project(sys.argv[1]), sys.argv[2])
"""


@pytest.mark.parametrize("is_folder", [False, True])
def test_a_kill_during_a_save_leaves_the_old_project_whole(tmp_path, is_folder):
    path = tmp_path / "job.plantloop"
    if is_folder:
        path.mkdir()
    pl.save_project(pl.open_project(EXAMPLE), path)
    with subprocess.Popen(
        [sys.executable, "-c", STALLED_SAVE, NEWEST, path], stdout=subprocess.PIPE, text=True
    ) as saver:
        try:
            assert saver.stdout.readline() == "writing\n"
        finally:
            saver.kill()
    survivor = pl.open_project(path)
    assert (survivor.name, survivor.result("data").rows) == ("Heater step test", 1101)


def test_a_full_disk_is_named_and_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    path = shutil.copy(NEWEST, tmp_path / "job.plantloop")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(pl.PlantloopError, match="No space left"):
        pl.save_project(pl.Project(), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [NEWEST.read_bytes()]

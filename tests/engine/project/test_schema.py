import copy
import json
import runpy
import zipfile

import pytest
from jsonschema import Draft202012Validator
from records import ROOT

PUBLISHED = json.loads((ROOT / "docs" / "project.schema.json").read_text("utf-8"))
VALIDATOR = Draft202012Validator(PUBLISHED)
PROJECTS = sorted([*ROOT.glob("projects/*/project.json"), *ROOT.glob("tests/samples/*.plantloop")])


def index_of(path):
    if path.suffix == ".json":
        return json.loads(path.read_text("utf-8"))
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("project.json"))


def test_the_published_schema_is_the_one_that_the_methods_declare():
    Draft202012Validator.check_schema(PUBLISHED)
    declared = runpy.run_path(str(ROOT / "packaging" / "make_schema.py"))["project_schema"]()
    assert json.loads(json.dumps(declared)) == PUBLISHED, "run packaging/make_schema.py"


@pytest.mark.parametrize("path", PROJECTS, ids=lambda path: path.parent.name if path.suffix == ".json" else path.stem)
def test_examples_and_saved_projects_meet_the_schema(path):
    assert [error.message for error in VALIDATOR.iter_errors(index_of(path))] == []


@pytest.mark.parametrize(
    "change",
    [{"method": "no-such-method"}, {"settings": {"no_such_setting": 1}}, {"inputs": {}}, {"id": ""}],
    ids=lambda change: next(iter(change)),
)
def test_the_schema_refuses_a_wrong_step(change):
    index = copy.deepcopy(index_of(ROOT / "tests" / "samples" / "format-1.plantloop"))
    next(step for step in index["steps"] if step.get("inputs")).update(change)
    assert not VALIDATOR.is_valid(index)

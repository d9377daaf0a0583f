"""No module may come back to itself through its imports, wherever in the file they stand."""

import graphlib

import grimp
import pytest

# The base class of the models names four of its subclasses, in annotations alone, as what its methods return.
ANNOTATIONS_ONLY = [
    {"importer": "plantloop.models.model", "imported": "plantloop.models.linear.state_space"},
    {"importer": "plantloop.models.model", "imported": "plantloop.models.equations.model"},
    {"importer": "plantloop.models.model", "imported": "plantloop.models.local_models"},
    {"importer": "plantloop.models.model", "imported": "plantloop.models.recurrent.model"},
]


@pytest.mark.parametrize("with_annotations", [False, True])
def test_there_is_no_circle_of_imports(with_annotations):
    packages = ("plantloop", "plantloop_gui")
    graph = grimp.build_graph(*packages, exclude_type_checking_imports=not with_annotations, cache_dir=None)
    if with_annotations:
        for allowed in ANNOTATIONS_ONLY:
            graph.remove_import(**allowed)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "plantloop.methods" in imports["plantloop_gui.actions"]
    # It raises an error that lists the circle.
    graphlib.TopologicalSorter(imports).prepare()

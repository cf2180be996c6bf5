"""No module takes part in an import circle, not even by an import for types alone."""

from graphlib import TopologicalSorter

import grimp

PACKAGES = ("twin", "robots", "controllers", "human_models", "hw")


def test_no_import_circle():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)

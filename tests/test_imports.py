"""No modules import each other in a circle, whether at the top of a file or inside a function."""

import ast
from pathlib import Path

import networkx as nx

import surfstat

ROOT = Path(surfstat.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imports(node, late=False):
    """The modules that running the code imports, and whether each waits for a function's call."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from ((alias.name, late) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        for name in (f"{node.module}.{alias.name}" for alias in node.names):
            yield name if name in MODULES else node.module, late
    for child in ast.iter_child_nodes(node):
        yield from imports(child, late or isinstance(node, ast.FunctionDef))


def in_report(module):
    return module.split(".")[1:2] == ["report"]


def import_graph():
    """Without the late imports of `report`, by which results print and plot themselves."""
    return nx.DiGraph(
        (module, target)
        for module, path in MODULES.items()
        for target, late in imports(ast.parse(path.read_text(encoding="utf-8")))
        if target in MODULES and not (late and in_report(target) and not in_report(module))
    )


def test_imports_are_found_wherever_they_run():
    code = "import a\nif TYPE_CHECKING: import b\ndef f():\n from surfstat import glm, fit_glm"
    found = list(imports(ast.parse(code)))
    assert found == [("a", False), ("surfstat.glm", True), ("surfstat", True)]


def test_there_is_no_import_circle():
    graph = import_graph()
    groups = [group for group in nx.strongly_connected_components(graph) if len(group) > 1]
    assert not [" -> ".join(a for a, _ in nx.find_cycle(graph.subgraph(group))) for group in groups]

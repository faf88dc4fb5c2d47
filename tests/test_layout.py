"""The layout that docs/architecture.md describes. import-linter checks the order of the layers."""

import ast
import graphlib
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "sparsekron").rglob("*.py"))
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in FILES.items()}


def folder(module):
    return module if FILES[module].stem == "__init__" else module.rpartition(".")[0]


def imports(module):
    """Yield (module, name) for each import from the package, in functions too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), folder(module))
            for alias in node.names if source in FILES else ():
                whole = f"{source}.{alias.name}"
                yield (whole if whole in FILES else source), alias.name


def test_no_import_circle():
    graph = {module: {source for source, _ in imports(module)} for module in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def package(module):
    """The layer, or the engine: what others may use only through the names in its __init__."""
    engine = "sparsekron.simulation.engine"
    return engine if f"{module}.".startswith(f"{engine}.") else ".".join(module.split(".")[:2])


def test_another_layer_is_used_through_its_init():
    for module in FILES:
        for source, name in imports(module):
            assert source == package(source) or package(source) == package(module), (module, source)
            assert name == "__version__" or name[0] != "_", (module, name)


def test_no_folder_is_a_heap_of_files():
    sizes = Counter(path.parent for path in FILES.values() if path.stem != "__init__")
    assert max(sizes.values()) <= 12, sizes.most_common(3)


def test_no_class_name_is_used_twice():
    classes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name.lstrip("_") for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_each_folder_of_tests_mirrors_one_of_the_package():
    for path in (ROOT / "tests").rglob("test_*.py"):
        assert (ROOT / "sparsekron" / path.parent.relative_to(ROOT / "tests")).is_dir(), path


def test_no_private_attribute_of_another_folder_is_used():
    owners = {}
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                owners.setdefault(node.name, set()).add(folder(module))
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                owners.setdefault(node.attr, set()).add(folder(module))
    owners.pop("_make", None)  # Named tuples have it too.
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-1] != "_":
                assert folder(module) in owners.get(node.attr, {folder(module)}), (
                    module,
                    node.attr,
                )

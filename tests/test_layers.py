"""Imports point one way: among the three packages, and among the concepts of `wnv_env`."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {"wnv_env": ROOT, "wnv_baselines": ROOT / "baselines", "wnv_training": ROOT / "training"}


def imported(node, package):
    """Yield the name of all that is imported, also inside functions, but not for type checking alone."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child, package)


def imports(package):
    """Return what each folder or module at the top of a package imports."""
    names = defaultdict(set)
    for path in (FOLDERS[package] / package).rglob("*.py"):
        parts = path.relative_to(FOLDERS[package]).with_suffix("").parts
        names[parts[1]] |= set(imported(ast.parse(path.read_text(encoding="utf-8")), ".".join(parts[:-1])))
    return names


def concepts():
    """Return which other concepts each concept of `wnv_env` imports."""
    return {
        home: {name.split(".")[1] for name in names if name.startswith("wnv_env.")} - {home}
        for home, names in imports("wnv_env").items()
    }


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("wnv_env", {"wnv_baselines", "wnv_training", "torch", "stable_baselines3"}),
        ("wnv_baselines", {"wnv_training", "torch", "stable_baselines3"}),
    ],
)
def test_a_package_imports_none_above_it(package, barred):
    used = {name.split(".")[0] for names in imports(package).values() for name in names}
    assert "numpy" in used
    assert not used & barred


def test_no_concepts_import_each_other():
    order = list(TopologicalSorter(concepts()).static_order())  # raises an error that names a cycle
    layers = ["series", "scenario", "radio", "market", "batch", "tasks", "views"]
    assert [home for home in order if home in layers] == layers


def test_only_the_table_of_markets_knows_the_markets():
    assert {home for home, used in concepts().items() if "markets" in used} == {"__init__"}

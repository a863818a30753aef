"""Imports point one way: among the three packages, and among the concepts of `wnv_env`."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {"wnv_env": ROOT, "wnv_baselines": ROOT / "baselines", "wnv_training": ROOT / "training"}
LAYERS = [
    "guards",
    "numerics",
    "series",
    "scenario",
    "radio",
    "game",
    "engine",
    "tasks",
    "rendering",
    "views",
]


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


def test_a_concept_imports_only_those_before_it():
    used = concepts()
    assert set(used) == {*LAYERS, "markets", "__init__"}
    for place, home in enumerate(LAYERS):
        assert used[home] <= set(LAYERS[:place]), home
    assert used["markets"] <= set(LAYERS[: LAYERS.index("engine")])


def test_no_modules_import_each_other_even_for_their_types():
    graph = {}
    for path in (ROOT / "wnv_env").rglob("[!_]*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        names = {name for node in nodes if isinstance(node, ast.ImportFrom) for name in imported(node, "")}
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        graph[module] = names | {name.rpartition(".")[0] for name in names}
    assert "wnv_env.radio.parts" in graph["wnv_env.radio.network"]
    TopologicalSorter(graph).prepare()  # raises an error that names a cycle


@pytest.mark.parametrize(
    "path",
    [
        "batch:BatchEnv",
        "errors:InputError",
        "market:Market",
        "registry:market_names",
        "roles:bounded",
        "roles:log_feature",
        "rounds:Round",
        "state_keys:Key",
        "state_keys:state_faults",
    ],
)
def test_the_paths_of_earlier_releases_lead_to_the_same_objects(path):
    module, name = path.split(":")
    value = getattr(import_module(f"wnv_env.{module}"), name)
    assert value is getattr(import_module(value.__module__), name)


def test_only_the_table_of_markets_knows_the_markets():
    assert {home for home, used in concepts().items() if "markets" in used} == {"__init__"}

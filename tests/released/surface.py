"""Describe what programs may rely on. Run under the commit 2e49d40, this printed `surface.json`."""

import inspect
import json
from pkgutil import resolve_name

import gymnasium
import typer

import wnv_baselines
import wnv_env

WITH_ALL = [
    "wnv_env",
    "wnv_env.radio",
    "wnv_env.rendering",
    "wnv_baselines",
    "wnv_baselines.reproduce",
    "wnv_training",
]
IN_THE_MANUAL = [  # or in the examples, or in pyproject.toml
    "wnv_env.roles:FEATURE_BOUND",
    "wnv_env.series:GapWarning",
    "wnv_env.markets:BUILT_IN",
    "wnv_training.play:play",
    "wnv_training.cli:main",
]


def parameters(function):
    """Return each parameter as `name`, `name=default` or `**name`, with a `*` before the keyword-only."""
    listed = []
    for own in inspect.signature(function).parameters.values():
        if own.kind == own.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        listed.append(str(own.replace(annotation=own.empty)).replace("WindowsPath", "PosixPath"))
    return listed


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("wnv_")


def attributes(value):
    """Return the public attributes of an object or a class, but not those that a library gave it."""
    kind = value if inspect.isclass(value) else type(value)
    names = {name for base in filter(is_ours, kind.__mro__) for name in vars(base)}
    names |= {*vars(value), *getattr(kind, "model_fields", ())}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def describe():
    import wnv_training

    paths = [f"{module}:{name}" for module in WITH_ALL for name in resolve_name(module).__all__]
    named = {path: resolve_name(path) for path in [*paths, *IN_THE_MANUAL]}
    parallel, seat = wnv_env.parallel_env("kelly"), gymnasium.make("wnv/KellyMvno-v0").unwrapped
    market = parallel.batch.market
    objects = {
        "parallel_env": parallel,
        "env": wnv_env.env("kelly"),
        "seat": seat,
        "vector": gymnasium.make_vec("wnv/KellyMvno-v0"),
        "vec_env": wnv_training.make_vec_env("kelly", "mvno"),
        "batch": parallel.batch,
        "renderer": parallel.renderer,
        "network": market.network,
        "role": market.roles["mvno"],
    }
    classes = {path: value for path, value in named.items() if inspect.isclass(value)}
    classes |= {name: type(value) for name, value in objects.items()}
    functions = {path: value for path, value in named.items() if inspect.isfunction(value)}
    for path, kind in classes.items():
        for name in ("__init__", *attributes(kind)):
            if inspect.isfunction(method := getattr(kind, name, None)) and is_ours(method):
                functions[f"{path}.{name}"] = method
    cli = resolve_name("wnv_training.cli")
    commands = typer.main.get_command(getattr(cli.app, "app", cli.app)).commands
    return {
        "names": {
            "paths": list(named),
            "ids": [name for name in gymnasium.registry if name.startswith("wnv/")],
            "tasks": wnv_env.list_tasks(),
        }
        | {f"attributes of {name}": attributes(value) for name, value in (classes | objects).items()}
        | {
            f"baselines of {name}": list(wnv_baselines.list_baselines(name))
            for name in wnv_env.registry.market_names()
        }
        | {
            f"flags of wnv {name}": [flag for own in command.params for flag in own.opts if flag[0] == "-"]
            for name, command in commands.items()
        },
        "parameters": {path: parameters(function) for path, function in functions.items()},
    }


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n' + ",\n".join(f'"{key}": {json.dumps(own)}' for key, own in table.items()) + "\n}"
        for part, table in describe().items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")

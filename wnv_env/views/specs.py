"""Keep a Gymnasium environment's spec fit for JSON, in which Minari and others store it."""

import json
from dataclasses import fields, replace
from typing import Any

from gymnasium.envs.registration import EnvSpec
from pydantic import BaseModel

from wnv_env.guards.arguments import plain


class _SpecWithObjects(EnvSpec):
    """A spec whose error names the option that JSON cannot hold."""

    def to_json(self) -> str:
        if name := _object_in(self.kwargs):
            raise TypeError(
                f"the option `{name}` is an object that JSON cannot hold. A policy that is given as a "
                "baseline's name or a run folder can be stored"
            )
        return super().to_json()


def _object_in(options: dict[str, Any]) -> str | None:
    """Return the dotted name of the first option that is no plain data."""
    for name, value in options.items():
        try:
            json.dumps(value)
        except TypeError:
            inner = _object_in(value) if isinstance(value, dict) else None
            return f"{name}.{inner}" if inner else str(name)
    return None


def _option(name: str, value: Any) -> Any:
    """Return plain data that makes the same environment."""
    if not isinstance(value, BaseModel):
        return plain(value)
    # A table given as an object replaces the preset's, while a dict would keep the keys that it leaves out.
    return plain(value) | {"market": dict(value)["market"]} if name == "scenario" else value.model_dump()


class PlainSpec:
    """A base of Gymnasium environments, whose `spec` holds scenarios, arrays and paths as plain data."""

    @property
    def spec(self) -> EnvSpec | None:
        """How the environment was made."""
        return self.__dict__.get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = replace(spec, kwargs={name: _option(name, value) for name, value in spec.kwargs.items()})
            if _object_in(spec.kwargs):
                spec = _SpecWithObjects(
                    **{own.name: getattr(spec, own.name) for own in fields(spec) if own.init}
                )
        self.__dict__["spec"] = spec

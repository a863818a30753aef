"""From a preset's name or a file, and overrides, to a validated scenario and its market."""

from wnv_env.tasks.loading import Task, load_market, load_scenario, validate_scenario

__all__ = ["Task", "load_market", "load_scenario", "validate_scenario"]

"""Drawing, kept apart from the rules. It knows markets only through the `Market` interface."""

from wnv_env.rendering.equilibrium import ReferencePrices
from wnv_env.rendering.renderer import RENDER_METADATA, Renderer

__all__ = ["RENDER_METADATA", "ReferencePrices", "Renderer"]

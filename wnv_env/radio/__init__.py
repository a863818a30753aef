"""Users, their channels and their traffic, in physical units."""

from wnv_env.radio.network import Network
from wnv_env.radio.parts import PARTS, Part

__all__ = ["PARTS", "Network", "Part"]

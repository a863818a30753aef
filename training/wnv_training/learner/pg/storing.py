"""Networks and their optimisers as the bytes of an `.npz` file, for checkpoints."""

import io
from collections.abc import Mapping

import numpy as np

from wnv_env.numerics.arrays import Array
from wnv_training.learner.pg.network import Network
from wnv_training.learner.pg.soap import Soap


def pack(parts: Mapping[str, tuple[Network, Soap]]) -> bytes:
    """Return all that is needed to go on training some named networks."""
    arrays: dict[str, Array] = {}
    for name, (network, optimiser) in parts.items():
        own = {"centre": network.centre, "spread": network.spread, "steps": np.array(optimiser.steps)}
        own |= {f"layers/{index}": layer for index, layer in enumerate(network.layers)}
        own |= {f"optimiser/{key}": values for key, values in optimiser.arrays.items()}
        arrays |= {f"{name}/{key}": values for key, values in own.items()}
    np.savez(file := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    return file.getvalue()


def unpack(data: bytes) -> dict[str, tuple[Network, Soap]]:
    """Invert `pack`. Every network comes back as a plain `Network`."""
    with np.load(io.BytesIO(data)) as file:
        arrays = dict(file)

    def under(prefix: str) -> dict[str, Array]:
        return {key.removeprefix(prefix): values for key, values in arrays.items() if key.startswith(prefix)}

    return {
        name: (
            Network(arrays[f"{name}/centre"], arrays[f"{name}/spread"], [*under(f"{name}/layers/").values()]),
            Soap(int(arrays[f"{name}/steps"]), under(f"{name}/optimiser/")),
        )
        for name in dict.fromkeys(key.partition("/")[0] for key in arrays)
    }

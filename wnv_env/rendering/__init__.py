"""Drawing, kept apart from the rules."""

from typing import Any

from wnv_env.batch import BatchEnv

RENDER_METADATA: dict[str, Any] = {"render_modes": [], "render_fps": 4}


class Renderer:
    """Follows the first row of a batch."""

    def __init__(self, batch: BatchEnv, mode: str | None) -> None:
        self.batch, self.mode = batch, mode

    def record(self) -> None:
        """Take note of a reset or of a cleared round."""

    def render(self) -> Any:
        """Return the frame."""

    def close(self) -> None:
        """Release the window."""

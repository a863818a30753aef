"""Follow a batch round by round, and hand its scenes to whatever draws them."""

import time
import warnings
from collections import deque
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wnv_env.engine.batch import BatchEnv
from wnv_env.guards.errors import InputError, suggest
from wnv_env.numerics.arrays import Array, State, take
from wnv_env.rendering.equilibrium import Equilibrium
from wnv_env.rendering.scene import HISTORY_ROUNDS, MAX_NAMED, Past, Scene, make_scene
from wnv_env.rendering.text import draw_text

if TYPE_CHECKING:
    from wnv_env.rendering.picture import Picture
    from wnv_env.rendering.screens import Terminal, Window

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}

MAX_DRAWN_COPIES = 256  # a picture of each takes about 1 MB
_CELLS_HELD = 2_000_000  # of the rounds that wait for a frame to be asked for


class _Noted(NamedTuple):
    """A cleared round. States are never written to, so noting one copies nothing."""

    round: int
    opened: State
    cleared: State
    equilibrium: Equilibrium | None


class Renderer:
    """Draws the copies in a batch. It only reads the batch, and draws no random numbers.

    Stable-Baselines3 sets a `render_mode` that nobody may use, so the work waits until a frame is asked for.

    Args:
        batch: The batch to follow. Call `record` after each of its resets and cleared rounds.
        mode: `"ansi"`, `"rgb_array"`, `"human"` (which follows only the first copy) or None.
        equilibrium: Supplies the prices to draw behind the played ones, such as `ReferencePrices(market)`.

    Attributes:
        equilibrium: As above. It may be set at any time, and counts from the next round that clears.
        title: The heading of every frame, at first the market's name.
    """

    def __init__(self, batch: BatchEnv, mode: str | None, equilibrium: Equilibrium | None = None) -> None:
        modes = RENDER_METADATA["render_modes"]
        if mode is not None and (not isinstance(mode, str) or mode not in modes):
            raise InputError(f"There is no `render_mode` {mode!r:.60}. {suggest(str(mode), modes)}")
        self._copies = 1 if mode in (None, "human") else batch.num_envs
        self._rows = np.arange(min(self._copies, MAX_DRAWN_COPIES))
        self.batch, self.mode, self.equilibrium = batch, mode, equilibrium
        self.title = batch.market.name
        self._history: deque[Past] = deque(maxlen=HISTORY_ROUNDS)
        self._noted: deque[_Noted] = deque(maxlen=HISTORY_ROUNDS)
        self._most_noted = _CELLS_HELD // (batch.num_envs * batch.market.scenario.cells())
        self._opening: State = {}
        self._shown: State = {}
        self._picture: Picture | None = None
        self._screen: Window | Terminal | None = None
        self._due = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None, "_screen": None, "_due": 0.0}  # a copy makes its own

    def record(self) -> None:
        """Take note of a reset or of a cleared round. In `"human"` mode, show it too."""
        if self.mode is None:
            return
        batch = self.batch
        opened, self._opening, self._shown = self._opening, batch.state, batch.cleared or batch.state
        if batch.cleared is None:
            self._history.clear()
            self._noted.clear()
        else:
            self._noted.append(_Noted(batch.round, opened, batch.cleared, self.equilibrium))
            if len(self._noted) > self._most_noted:
                self._catch_up()
        if self.mode == "human":
            self._show()

    def _catch_up(self) -> None:
        """Reduce the rounds that were noted to their prices."""
        while self._noted:
            index, opened, cleared, equilibrium = self._noted.popleft()
            prices = self.batch.market.measures(take(cleared, self._rows)).prices[:, :MAX_NAMED].copy()
            ideal = np.full(prices.shape, np.nan)
            if equilibrium is not None and opened:
                ideal[:] = equilibrium(take(opened, self._rows))[:, :MAX_NAMED]
            self._history.append(Past(index, prices, ideal))

    def require_all_copies(self) -> None:
        """Raise an error unless every copy can be drawn."""
        if self._copies > MAX_DRAWN_COPIES:
            raise InputError(
                f"`num_envs` is {self._copies:,}, but `render_mode` {self.mode!r} draws every copy, "
                f"and at most {MAX_DRAWN_COPIES}: watch a smaller batch."
            )

    def scene(self, row: int = 0) -> Scene:
        """Return what a copy's present frame shows, as data."""
        if not self._shown:
            raise InputError("There is nothing to render yet: call reset() first.")
        if row:
            self.require_all_copies()
        self._catch_up()
        state = take(self._shown, np.array([row]))
        history = [Past(past.round, past.prices[row], past.equilibrium[row]) for past in self._history]
        return make_scene(self.batch.market, state, history, self.title, self.batch.rounds)

    def render(self, row: int = 0) -> str | Array | None:
        """Return a copy's frame: text for `"ansi"`, pixels for `"rgb_array"`, and None for `"human"`."""
        if self.mode == "ansi":
            return draw_text(self.scene(row))
        if self.mode == "rgb_array":
            from wnv_env.rendering.picture import Picture

            scene = self.scene(row)
            self._picture = self._picture or Picture(scene)
            return self._picture.pixels(scene)
        if self.mode is None:
            warnings.warn("render() needs a `render_mode`, given when the environment is made.", stacklevel=3)
        elif self._screen is None:  # otherwise `record` has shown this frame already
            self._show()
        return None

    def render_all(self) -> tuple[Any, ...] | None:
        """Return the frame of every copy, as Gymnasium's vector wrappers need, or None if `render` does."""
        frames = tuple(self.render(row) for row in range(len(self._rows)))
        return None if frames[0] is None else frames

    def close(self) -> None:
        """Release the window and the figure. A later frame makes them anew."""
        if self._screen is not None:
            self._screen.close()
        self._picture = self._screen = None

    def _show(self) -> None:
        from wnv_env.rendering.screens import open_screen

        scene = self.scene()
        self._screen = self._screen or open_screen(scene)
        due = max(self._due, time.monotonic())
        self._screen.show(scene, due)
        self._due = min(due, time.monotonic()) + 1.0 / RENDER_METADATA["render_fps"]

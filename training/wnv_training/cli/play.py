"""Watch one episode, in the terminal, in a notebook or as a GIF."""

import io
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import Image, ImageColor
from rich.console import Console
from rich.live import Live

from wnv_baselines import make_policy
from wnv_baselines.policies import Policy
from wnv_env import BatchEnv, InputError
from wnv_env.rendering import RENDER_METADATA, ReferencePrices, Renderer
from wnv_env.rendering.scene import COLOURS, SPARE_COLOURS
from wnv_env.rendering.screens import console_text
from wnv_env.tasks import Task, load_market
from wnv_training.cli.progress import in_notebook, progress_bar
from wnv_training.files import write_atomically

MAX_GIF_FRAMES = 500  # all are in memory until the file is written

_FRAME_S = 1.0 / RENDER_METADATA["render_fps"]
_LAST_FRAME_S = 1.5


def play(
    task: Task, policy: Policy = "reference", *, seed: int = 0, out: Path | None = None, **overrides: Any
) -> None:
    """Show one episode, a frame for each round, with prices against the reference's in the same state.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        policy: Anything that `wnv_baselines.make_policy` takes. Roles left out play `reference`.
        seed: Decides the episode, as in `reset(seed)`.
        out: A `.gif` file to write or replace. Without one, frames go to standard output: animated in a
            terminal, and one after another without colours elsewhere. A notebook shows the GIF.
        **overrides: Scenario keys to replace. `rounds` sets the length.
    """
    watch(task, policy, policy, seed, out, **overrides)


def watch(task: Task, policy: Policy, name: Any, seed: int, out: Path | None, /, **overrides: Any) -> None:
    """Do what `play` does, with the policy called `name` in the title."""
    batch = BatchEnv(load_market(task, **overrides))
    if out is not None:
        out = Path(out)
        _check_file(out)
    if is_gif := out is not None or in_notebook():
        _check_length(batch.rounds)
    renderer = Renderer(batch, "rgb_array" if is_gif else "ansi", ReferencePrices(batch.market))
    renderer.title = ": ".join(filter(None, [_label(task) or batch.market.name, _label(name)]))
    act = make_policy(policy, batch)
    batch.begin(seed)

    def frames() -> Iterator[Any]:
        renderer.record()
        while not batch.truncated:
            if batch.advance(act(None)):
                renderer.record()
                yield renderer.render()

    if not is_gif:
        _show(frames())
    elif out is None:
        from IPython import display

        display.display(display.Image(_gif(frames(), batch.rounds), format="gif"))
    else:
        write_atomically(out, _gif(frames(), batch.rounds))


def _label(named: Any) -> str:
    """Return the name of a preset or baseline, the last part of a path, or nothing for an object."""
    if not isinstance(named, str | os.PathLike):
        return ""
    return Path(named).resolve().name if os.path.exists(named) else os.fspath(named)


def _check_file(out: Path) -> None:
    if out.suffix.lower() != ".gif":
        raise InputError(f"{out}: only GIFs can be written. Give a file name that ends in .gif.")
    if os.path.isdir(out):
        raise InputError(f"{out} is a folder. Give the name of a file.")


def _check_length(rounds: int) -> None:
    if rounds > MAX_GIF_FRAMES:
        raise InputError(
            f"`rounds` is {rounds:,}, but a GIF takes a frame for each round and at most {MAX_GIF_FRAMES}. "
            "Set fewer `rounds`, or watch in the terminal."
        )


def _show(frames: Iterator[str]) -> None:
    console = Console()
    if not console.is_terminal or console.is_dumb_terminal:
        for frame in frames:
            console.print(console_text(frame, console), end="\n\n", soft_wrap=True)
        return
    with Live(console=console, auto_refresh=False) as live:
        due = 0.0
        for frame in frames:
            time.sleep(max(due - time.monotonic(), 0.0))
            live.update(console_text(frame, console), refresh=True)
            due = time.monotonic() + _FRAME_S


def _palette() -> Image.Image:
    """Return tints of the frames' colours. With one palette, a GIF stores only what changes."""
    colours = [ImageColor.getrgb(colour) for colour in COLOURS + SPARE_COLOURS]
    tints = [round(255 + (part - 255) * step / 8) for rgb in colours for step in range(1, 9) for part in rgb]
    palette = Image.new("P", (1, 1))
    palette.putpalette([255, 255, 255, 243, 245, 248, 221, 225, 230, *tints])
    return palette


def _gif(frames: Iterator[Any], count: int) -> bytes:
    palette, images = _palette(), []
    with progress_bar("Drawing") as update:
        for frame in frames:
            images.append(Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE))
            update(len(images) / count, "")
    first, *rest = images
    durations_ms = [round(1000 * seconds) for seconds in [_FRAME_S] * len(rest) + [_LAST_FRAME_S]]
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations_ms, loop=0)
    return file.getvalue()

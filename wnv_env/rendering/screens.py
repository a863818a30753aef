"""Where a person watches: a window, or the terminal."""

import time
import warnings

from rich.console import Console
from rich.text import Text

from wnv_env.rendering.scene import Scene
from wnv_env.rendering.text import TO_ASCII, draw_text


def console_text(frame: str, console: Console) -> Text:
    """Prepare an `ansi` frame for a console, which drops the colours if it is not a terminal."""
    if console.options.ascii_only:
        frame = frame.translate(TO_ASCII).encode("ascii", "replace").decode()
    return Text.from_ansi(frame, no_wrap=True, overflow="crop")


class Terminal:
    """Prints frames one below the other, so that the program's own output stays readable between them."""

    def __init__(self) -> None:
        self._console = Console()

    def show(self, scene: Scene, due: float) -> None:
        """Print a frame. A terminal gets it no earlier than `due`, a time of `time.monotonic`."""
        console = self._console
        if console.is_terminal:
            time.sleep(max(due - time.monotonic(), 0.0))
        console.print(console_text(draw_text(scene), console), end="\n\n", soft_wrap=not console.is_terminal)

    def close(self) -> None:
        """Do nothing: the frames stay in the terminal."""


class Window:
    """A Matplotlib window. Once its user has closed it, the episode runs on unseen at full speed.

    Raises:
        ImportError: Matplotlib has no backend that can open a window here.
    """

    def __init__(self, scene: Scene) -> None:
        from matplotlib import pyplot

        from wnv_env.rendering.picture import DPI, SIZE_INCHES, Picture

        earlier = pyplot.gcf() if pyplot.get_fignums() else None
        with pyplot.rc_context({"toolbar": "none"}):
            self._figure = figure = pyplot.figure(figsize=SIZE_INCHES, dpi=DPI, facecolor="white")
        if earlier is not None:
            pyplot.figure(earlier)  # the user's own plot stays the current one
        if figure.canvas.required_interactive_framework is None or figure.canvas.manager is None:
            pyplot.close(figure)
            raise ImportError(f"Matplotlib's backend is {pyplot.get_backend()!r}")
        self._picture, self._is_open = Picture(scene, figure), True
        figure.canvas.mpl_connect("close_event", self._on_close)
        figure.canvas.manager.set_window_title(scene.title)
        figure.show()

    def _on_close(self, event: object) -> None:
        self._is_open = False

    def show(self, scene: Scene, due: float) -> None:
        """Draw a frame no earlier than `due`, a time of `time.monotonic`."""
        canvas = self._figure.canvas
        while self._is_open and (wait := due - time.monotonic()) > 0.0:
            time.sleep(min(wait, 0.02))
            canvas.flush_events()
        if self._is_open:
            self._picture.draw(scene)
            canvas.flush_events()

    def close(self) -> None:
        """Close the window."""
        from matplotlib import pyplot

        pyplot.close(self._figure)


def open_screen(scene: Scene) -> Window | Terminal:
    """Return a window or, with a warning, the terminal if no window can open."""
    try:
        return Window(scene)
    except ImportError as error:
        warnings.warn(f"No window can open ({error}), so frames are printed as text.", stacklevel=2)
        return Terminal()

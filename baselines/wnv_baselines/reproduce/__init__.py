"""Redraw the five papers' result figures, and hold their claims against what we measure."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryFile

from wnv_baselines.reproduce import figures, papers
from wnv_baselines.reproduce.claims import Claim, as_markdown
from wnv_baselines.reproduce.drops import sharing_experiments
from wnv_baselines.reproduce.figures.drawing import Album, writing
from wnv_env import InputError, __version__
from wnv_env.guards.errors import suggest

__all__ = ["Claim", "reproduce"]


def reproduce(
    markets: Sequence[str] = (),
    out: Path = Path("reproduced"),
    on_progress: Callable[[str], None] | None = None,
) -> list[Claim]:
    """Rerun the papers' experiments, and return each of their claims with our measurement and a verdict.

    Args:
        markets: The markets whose papers to reproduce. All five by default.
        out: The folder for the figures, named as in `kelly_fig03.png` and `kelly_fig03.pdf`, and for the
            returned claims, as `claims.json` and `claims.md`. Files of these names are replaced, and others
            left alone.
        on_progress: Is told of each paper as it begins, and of each figure.

    Raises:
        InputError: A market has no paper, or `out` cannot be written. Both are checked before any work.
    """
    names = [markets] if isinstance(markets, str) else list(dict.fromkeys(markets or papers.PAPERS))
    for name in names:
        if name not in papers.PAPERS:
            raise InputError(f"There is no paper for a market {name!r}. {suggest(str(name), papers.PAPERS)}")
    out = Path(out)
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
    tell = on_progress or (lambda _: None)
    claims: list[Claim] = []
    for name in names:
        tell(f"{name}: running the paper's experiments")
        with sharing_experiments():
            claims += papers.PAPERS[name].judge()
            figures.DRAW[name](Album(name, out, tell))
    data = json.dumps(
        [asdict(claim) | {"wnv_env": __version__} for claim in claims], indent=1, ensure_ascii=False
    )
    for path, text in ((out / "claims.json", f"{data}\n"), (out / "claims.md", as_markdown(claims))):
        with writing(path):
            path.write_text(text, encoding="utf-8")
    return claims

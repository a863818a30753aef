"""Gather the manual's sources in `build/docs`, since the site's builder reads one folder and runs no hooks.

They are the pages, the README as the home page, and a page for each other file that these link to. This also
makes the two checks that the builder lacks: for broken links to other files, and for pages left out of `nav`.
"""

import os
import re
import shutil
import sys
from functools import partial
from pathlib import Path

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
OUT = ROOT / "build" / "docs"
LINK_TARGET = re.compile(r"(?<=\]\()[^)#:]+(?=[)#])")  # a relative path, without its anchor


def place_of(path: Path) -> Path:
    """Return where a file of the repository is in the manual."""
    if path.is_relative_to(DOCS):
        return OUT / path.relative_to(DOCS)
    return OUT / ("index.md" if path == ROOT / "README.md" else f"files/{path.relative_to(ROOT)}.md")


def write(page: Path, text: str) -> None:
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, encoding="utf-8")


def moved(source: Path, link: re.Match[str]) -> str:
    """Point a link at its target's place."""
    target = (source.parent / link[0]).resolve()
    if not target.is_file() or not target.is_relative_to(ROOT):
        sys.exit(f"{source} links to {link[0]}, which is no file of the repository.")
    if not (page := place_of(target)).exists():
        language, text = target.suffix.lstrip(".") or "text", target.read_text(encoding="utf-8")
        write(page, f"# `{target.relative_to(ROOT).as_posix()}`\n\n````{language}\n{text}\n````\n")
    return Path(os.path.relpath(page, place_of(source).parent)).as_posix()


if __name__ == "__main__":
    shutil.rmtree(OUT, ignore_errors=True)
    shutil.copytree(DOCS, OUT, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    listed = (ROOT / "mkdocs.yml").read_text(encoding="utf-8").split()
    for source in (ROOT / "README.md", *DOCS.rglob("*.md")):
        if place_of(source).relative_to(OUT).as_posix() not in listed:
            sys.exit(f"{source} is missing from `nav` in mkdocs.yml.")
        write(place_of(source), LINK_TARGET.sub(partial(moved, source), source.read_text(encoding="utf-8")))

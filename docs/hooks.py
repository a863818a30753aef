"""MkDocs hook for what lies outside `docs`: the README as the home page, and files that pages link to."""

import os
import re
from functools import partial
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK_TARGET = re.compile(r"(?<=\]\()[^)#:]+(?=[)#])")  # a relative path, without its anchor


def _listing(path: Path, files: Files, config: MkDocsConfig) -> Path:
    """Add a page that shows a file of the repository, and return its place."""
    name = path.relative_to(ROOT).as_posix()
    page = f"files/{name}.md"
    if not files.get_file_from_path(page):
        language, text = path.suffix.lstrip(".") or "text", path.read_text(encoding="utf-8")
        content = f"# `{name}`\n\n````{language}\n{text}\n````\n"
        files.append(File.generated(config, page, content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return DOCS / page


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Point links at the site's pages. A broken one is left for the strict build to find."""

    def moved(source: Path, page: Path, link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if not target.is_file() or not target.is_relative_to(ROOT):
            return link[0]
        if target == ROOT / "README.md":
            target = DOCS / "index.md"
        elif not target.is_relative_to(DOCS):
            target = _listing(target, files, config)
        return Path(os.path.relpath(target, page.parent)).as_posix()

    files.append(File.generated(config, "index.md", content=(ROOT / "README.md").read_text(encoding="utf-8")))
    for file in list(files.documentation_pages()):
        page = DOCS / file.src_uri
        source = ROOT / "README.md" if file.src_uri == "index.md" else page
        file.content_string = LINK_TARGET.sub(partial(moved, source, page), file.content_string)
    return files

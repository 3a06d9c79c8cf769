"""The Sphinx extension: current outputs on every page, notebook downloads, no unused scripts."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from myst_nb.core.read import read_myst_markdown_notebook
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.errors import SphinxError
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

from .chapters import ChapterError, attach, find_chapters, is_notebook, run_each
from .download import standalone


def _round_brackets() -> BracketStyle:
    return BracketStyle(left="(", right=")", sep="; ", sep2="; ", last_sep="; ")


@dataclass
class RoundCitations(AuthorYearReferenceStyle):
    """Cite as "Owen (1990)" and "(Owen, 1990; Xue, 2009)"."""

    bracket_textual: BracketStyle = field(default_factory=_round_brackets)
    bracket_parenthetical: BracketStyle = field(default_factory=_round_brackets)


def execute_chapters(app: Sphinx, env: BuildEnvironment, *_: set[str]) -> set[str]:
    """Bring every chapter's outputs up to date, and have Sphinx read every page again.

    MyST-NB would execute chapters one at a time, and its cache does not notice a change to the
    library. So its entries are overwritten, before every build, from a cache that does.
    """
    chapters = [c for c in find_chapters(Path(app.srcdir)) if f"book/{c.name}" in env.found_docs]
    outputs = {chapter: chapter.cached() for chapter in chapters}
    stale = [chapter for chapter in chapters if outputs[chapter] is None]
    print(f"\nExecuting {len(stale)} of {len(chapters)} chapters; the rest are cached.", flush=True)
    try:
        run_each(lambda chapter: outputs.update({chapter: chapter.execute()}), stale)
    except ChapterError as error:
        raise SphinxError(str(error)) from None
    cache = get_cache(env.mystnb_config.execution_cache_path)  # type: ignore[attr-defined]
    for chapter in chapters:
        notebook = read_myst_markdown_notebook(chapter.path.read_text("utf-8"))
        bundle = CacheBundleIn(attach(notebook, outputs[chapter] or []), str(chapter.path))
        cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
        target = Path(app.outdir, "_sources", "book", f"{chapter.name}.ipynb")
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(standalone(notebook), target)
    return env.found_docs


def adjust_page(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: nodes.document | None
) -> None:
    """Offer a chapter's notebook, and drop the scripts of Thebe, which the site does not use."""
    if doctree is not None and is_notebook(Path(app.env.doc2path(page))):
        context["ipynb_source"] = f"{page}.ipynb"
    for kind in ("script_files", "css_files"):
        context[kind][:] = [
            asset
            for asset in context[kind]
            if "thebe" not in f"{asset.filename} {asset.attributes.get('body')}".lower()
        ]


def setup(app: Sphinx) -> dict[str, bool]:
    register_plugin("sphinxcontrib.bibtex.style.referencing", "author_year_round", RoundCitations)
    app.connect("env-get-outdated", execute_chapters)
    app.connect("html-page-context", adjust_page, priority=500)
    return {"parallel_read_safe": True}

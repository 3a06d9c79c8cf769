"""Check, refresh, lint or format chapters. Run it from the root of the repository."""

import argparse
import subprocess
import sys
from pathlib import Path

from .chapters import Chapter, ChapterError, find_chapters, run_each
from .expected import refresh
from .lint import lint


def check(chapter: Chapter) -> None:
    """Run nbval on a chapter, in a process of its own."""
    plugin = ["-p", "bookkit.nbval_plugin", "-p", "no:cacheprovider"]
    command = [sys.executable, "-m", "pytest", *plugin, "--nbval", "-qx", str(chapter.path)]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise ChapterError(result.stdout + result.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bookkit", description=__doc__)
    parser.add_argument("action", choices=["check", "refresh", "lint", "format"])
    parser.add_argument("chapters", nargs="*", help="names, such as 'model'; by default, all")
    arguments = parser.parse_args()
    root = Path.cwd()
    try:
        chapters = find_chapters(root, arguments.chapters)
        if not chapters:
            raise ChapterError(f"There are no chapters in {root / 'book'}.")
        if arguments.action in ("lint", "format"):
            lint(chapters, root / "pyproject.toml", fix=arguments.action == "format")
        else:
            run_each(check if arguments.action == "check" else refresh, chapters)
    except ChapterError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()

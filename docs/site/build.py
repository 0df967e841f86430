"""Builds the manual, the API reference and the examples into a site that works offline.

The pages are written to be read in the repository, so a copy of them is given what only Sphinx needs.
"""

import argparse
import os
import re
import shutil
import sys
import tempfile
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sphinx.cmd.build import build_main

import pnjax

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent
LINK = re.compile(r"\]\(([^)#]+)\)")


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def toctree(pages: list[str], caption: str = "") -> str:
    options = f":caption: {caption}\n" if caption else ""
    return f"\n```{{toctree}}\n:hidden:\n{options}\n" + "\n".join(pages) + "\n```\n"


def stage_pages(source: Path) -> None:
    """Copies the pages. The README is the first, and its table of the manual gives their order."""
    shutil.copytree(DOCS, source / "docs", ignore=shutil.ignore_patterns("site", "examples"))
    write(source / "index.md", read(DOCS.parent / "README.md"))
    shutil.copy(DOCS.parent / "CHANGELOG.md", source)
    for page in source.rglob("*.md"):
        write(page, read(page).replace("examples/README.md", "examples/index.rst"))
    readme = read(source / "index.md")
    parts = re.findall(r"^\| (\w+) \| (\[.*)$", readme.partition("## Manual")[2], re.MULTILINE)
    write(source / "index.md", readme + "".join(toctree(LINK.findall(row), part) for part, row in parts))


def stage_reference(source: Path) -> None:
    """Gives each topic of the API a page, which is made of its names' docstrings."""
    page = source / "docs/reference/api.md"
    topics = []
    for title, body in re.findall(r"^## (.*)\n([^#]*)", read(page), re.MULTILINE):
        entries = [
            f".. auto{'class' if isinstance(getattr(pnjax, name), type) else 'function'}:: pnjax.{name}\n"
            for name in re.findall(r"`(\w+)`", body)
        ]
        topics.append(f"api/{title.lower()}.rst")
        write(page.parent / topics[-1], "\n".join([title, "=" * len(title), "", *entries]))
    head, rule, names = read(page).partition("\n## ")
    linked = re.sub(r"`(\w+)`", r"{py:obj}`~pnjax.\1`", names)
    write(page, head + rule + linked + toctree(topics))


def stage_examples(folder: Path) -> None:
    """Copies the scripts, with their index's opening as the gallery's."""
    shutil.copytree(DOCS / "examples", folder, ignore=shutil.ignore_patterns("*.md"))
    opening = read(DOCS / "examples/README.md").split("\n\n")[1].replace("`", "``")
    write(folder / "GALLERY_HEADER.rst", f"Examples\n========\n\n{opening}\n")


class Page(HTMLParser):
    """The anchors of a built page, what it links to, and what it loads."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors, self.links, self.loads = {""}, set[str](), set[str]()
        self.feed(read(path))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if name == "id":
                self.anchors.add(value or "")
            elif name in ("href", "src"):
                (self.links if tag == "a" else self.loads).add(value or "")


def faults_of(site: Path) -> list[str]:
    """Every link within the site that leads nowhere, and everything that a page loads from outside it."""
    pages = {path: Page(path) for path in site.rglob("*.html") if "_static" not in path.parts}
    faults = []
    for path, page in pages.items():
        for address in page.links | page.loads:
            parts = urlsplit(address)
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            if parts.netloc:
                sound = address not in page.loads
            else:
                sound = (
                    unquote(parts.fragment) in pages[target].anchors if target in pages else target.exists()
                )
            if not sound:
                faults.append(f"{path.relative_to(site)}: cannot reach {address} offline")
    return sorted(faults)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/docs", description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("site"), help="the site's folder (default: site)")
    parser.add_argument("--no-examples", action="store_true", help="show the examples without running them")
    arguments = parser.parse_args()
    os.environ["MPLBACKEND"] = "agg"
    with tempfile.TemporaryDirectory() as folder:
        source, site = Path(folder).resolve() / "source", Path(folder).resolve() / "site"
        stage_pages(source)
        stage_reference(source)
        stage_examples(source.parent / "examples")
        options = [
            "--fail-on-warning",
            "--quiet",
            "--conf-dir",
            str(HERE),
            "--doctree-dir",
            f"{folder}/trees",
        ]
        options += ["--define", f"plot_gallery={int(not arguments.no_examples)}"]
        if failed := build_main([*options, str(source), str(site)]):
            return failed
        if faults := faults_of(site):
            print(*faults, sep="\n", file=sys.stderr)
            return 1
        shutil.copytree(site, arguments.out, dirs_exist_ok=True)
    print(f"Open {arguments.out / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())

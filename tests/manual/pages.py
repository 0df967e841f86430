import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks_of(page):
    """(language, text) of each block that a reader can run on one machine, or save."""
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)

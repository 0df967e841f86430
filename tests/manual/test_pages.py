import re

import pytest

from pnjax.model import transmit
from pnjax.sweep import plan
from tests.manual.pages import PAGES, ROOT, name_of, read


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere_in_the_repository(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page_and_their_index_every_example():
    assert [name_of(page) for page in PAGES[1:] if f"({name_of(page)})" not in read("README.md")] == []
    listed = re.findall(r"\((\w+\.py)\)", read("docs/examples/README.md"))
    assert sorted(listed) == sorted(path.name for path in ROOT.glob("docs/examples/*.py"))


@pytest.mark.parametrize(("row", "module"), [("`transmit`", transmit), ("a sweep", plan)])
def test_the_snr_limits_are_those_of_the_code(row, module):
    assert "| SNR of {} | {:g} to {:g} dB".format(row, *module.SNR_LIMITS_DB) in read("docs/methods/model.md")


def test_the_citations_and_the_bibliography_match():
    bibliography = ROOT / "docs/reference/bibliography.md"
    listed = set(re.findall(r"^- (\w+), .*? \((\d{4})\)\.", read(bibliography), re.MULTILINE))
    text = " ".join(read(path) for path in [*PAGES, *ROOT.glob("pnjax/**/*.py")] if path != bibliography)
    prose = " ".join(text.replace("#", " ").split())
    cited = set(re.findall(r"([A-Z][a-z]+)(?: et al\.| and [A-Z][a-z]+)?(?:'s)? \(((?:19|20)\d\d)\)", prose))
    assert len(listed) > 20 and cited == listed

"""The manual points only at what exists."""

import importlib.util
import re

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@each_page
def test_links_lead_to_a_page_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@each_page
def test_paths_and_modules_exist(page):
    text, packages = page.read_text(), "rtd|solvers|decoders"
    paths = re.findall(rf"(?<![\w/.-])(?:{packages}|tests|benchmarks|scripts)/[\w/.-]*\w", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []
    for module in re.findall(rf"from ((?:{packages})[\w.]*) import", text):
        assert importlib.util.find_spec(module), module


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_map_shows_every_package():
    drawn = (ROOT / "docs/development.md").read_text().partition("## The map")[2].split("```")[1]
    tops = "rtd", "solvers", "decoders"
    packages = {path.parent.name for top in tops for path in (ROOT / top).glob("*/__init__.py")}
    assert set(re.findall(r"(\w+)/(?=\s)", drawn)) == {*tops, *packages, "rtd_kernels", "compiler"}

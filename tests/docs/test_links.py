"""Every link and anchor in the README and the docs leads somewhere, and every page is listed."""

import re
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2].resolve()
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def links(page):
    """The file and the anchor of each link or picture that stays in the repository."""
    for token in tokens(page):
        for child in token.children or ():
            target = child.attrGet("href") or child.attrGet("src")
            if target and "://" not in target:
                path, _, anchor = target.partition("#")
                yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from headings."""
    found = tokens(page)
    titles = [found[i + 1].content for i, token in enumerate(found) if token.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def broken(page):
    return [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_links_resolve(page):
    assert broken(page) == []


def test_a_missing_file_and_a_missing_anchor_are_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# A `b`: c\n[x](#a-b-c) [x](a.md#d) ![x](e.svg)\n```\n# d\n[x](f.md)\n```\n")
    assert broken(page) == ["a.md#d", "e.svg#"]


def test_the_readme_lists_every_page():
    assert set(PAGES) - {path for path, _ in links(README)} == set()

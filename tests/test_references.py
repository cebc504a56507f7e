"""Every cited work is in docs/references.md, and CITATION.cff describes this version."""

import calendar
import re
import tomllib
from pathlib import Path

import pytest

import aftsem

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]

NAME = r"\b[A-Z][^\W\d_]+"
YEAR = r"(?:19|20)\d\d"
CITATION = re.compile(
    rf"(?P<authors>(?:(?:{NAME}, )*{NAME} and )?{NAME})"
    r"(?P<others> et al\.| and colleagues)?(?:'s)?"
    rf"(?: \((?={YEAR}[),;])|,? (?={YEAR}[);\]]))(?P<year>{YEAR})"
)


def citations(text):
    """The surnames and year of each "Author (year)" or "(Author year)"; "et al." stays a name."""
    return [
        (*re.findall(NAME, match["authors"]), *["et al."] * bool(match["others"]), match["year"])
        for match in CITATION.finditer(" ".join(text.split()))
        if match["authors"] not in calendar.month_name
    ]


def listed_works():
    text = (ROOT / "docs/references.md").read_text("utf-8")
    works = set()
    for authors, year in re.findall(rf"^- (.+?) \(({YEAR})\)\.", text, flags=re.M):
        surnames = re.findall(NAME, authors)
        works.add((*surnames, year))
        if len(surnames) > 2:
            works.add((surnames[0], "et al.", year))
    return works


def test_each_form_of_citation_is_found():
    text = """Lin and Ying's (1994) model (after Crowther,
    Royston and Clements 2023; Graf et al., 1999), as in [Benedikt (2024)](references.md),
    with 2000 rows (up to February 1980)."""
    assert citations(text) == [
        ("Lin", "Ying", "1994"),
        ("Crowther", "Royston", "Clements", "2023"),
        ("Graf", "et al.", "1999"),
        ("Benedikt", "2024"),
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_citation_has_an_entry(page):
    assert set(citations(page.read_text("utf-8"))) - listed_works() == set()


def test_the_citation_file_has_the_version_and_licence_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = (ROOT / "CITATION.cff").read_text("utf-8").splitlines()
    assert f"version: {aftsem.__version__}" in lines
    # The citation format has no AND, so it gives the code's licence without those of the data.
    assert f"license: {project['license'].split(' AND ')[0]}" in lines

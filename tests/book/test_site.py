"""Visit the built site in Chromium. `make test-site` builds it first."""

import nbformat
import pytest
from playwright.sync_api import expect

from bookkit.chapters import code_cells, find_chapters
from browser import WIDTHS, page_faults, serve, watch
from toy_book import ROOT

pytestmark = pytest.mark.site

SITE = ROOT / "_build" / "html"
PAGES = [*sorted(f"book/{path.stem}" for path in ROOT.glob("book/*.md")), "genindex", "search"]


@pytest.fixture(scope="module", autouse=True)
def built():
    if not (SITE / "index.html").exists():
        pytest.skip("the site is not built: run `make test-site`")


@pytest.fixture(scope="module", params=["http", "file"])
def base(request):
    if request.param == "file":
        yield SITE.as_uri()
    else:
        with serve(SITE.parent) as address:
            yield f"{address}/{SITE.name}"  # under a prefix, as on GitHub Pages


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("name", PAGES)
def test_page_has_no_faults(open_page, base, name, width):
    assert page_faults(open_page(WIDTHS[width]), f"{base}/{name}.html") == []


def test_the_one_search_bar_finds_a_chapter(open_page, base):
    page = open_page(WIDTHS["desktop"])
    faults = watch(page, base)
    page.goto(f"{base}/index.html")
    page.wait_for_url("**/book/index.html")
    page.locator(".search-button__button:visible").click()  # raises unless there is exactly one
    page.locator("input[type=search]:visible").fill("Chwirut")
    page.keyboard.press("Enter")
    page.wait_for_url("**/search.html?q=Chwirut")
    page.locator("#search-results a[href*='chwirut.html']").first.click()
    page.wait_for_url("**/book/chwirut.html*")
    assert faults == []


def test_a_dark_page_prints_light_with_its_solutions_unfolded(open_page):
    page = open_page(WIDTHS["desktop"], color_scheme="dark")
    page.goto(f"{SITE.as_uri()}/book/missing.html")
    solution = page.locator(".solution > :not(.admonition-title)").first
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    expect(solution).to_be_hidden()
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(page.locator("html")).to_have_attribute("data-theme", "light")
    expect(solution).to_be_visible()


@pytest.mark.parametrize("chapter", find_chapters(ROOT), ids=lambda chapter: chapter.name)
def test_a_chapter_offers_the_code_that_was_checked(chapter):
    download = f"_sources/book/{chapter.name}.ipynb"
    html = (SITE / "book" / f"{chapter.name}.html").read_text("utf-8")
    assert download in html
    assert "launch-buttons" not in html
    notebook = nbformat.read(SITE / download, as_version=4)
    nbformat.validate(notebook)
    offered, checked = ([c.source for c in code_cells(nb)] for nb in (notebook, chapter.read()))
    assert offered == checked

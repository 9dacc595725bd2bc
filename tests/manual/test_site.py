"""The site that `make docs` builds, as a browser with no network shows it."""

import importlib
import os

import pytest

from paperlib.paper import files

SITE = files.ROOT / "results" / "site"


@pytest.fixture(scope="module")
def page(browser):
    if not SITE.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Run `make docs` first.")
    page, requests = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    yield page
    assert all(url.startswith((SITE.as_uri(), "data:")) for url in requests)


def visit(page, name, width=1280):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(f"{SITE.as_uri()}/{name}")


def test_the_search_finds_a_function(page):
    visit(page, "search.html?q=scan_walkers")
    page.wait_for_selector("#search-results a[href*='reference.html#paperlib.scan_walkers']")


@pytest.mark.parametrize("module", ["paperlib", "paperlib.plots", "paperlib.paper"])
def test_every_public_name_is_in_the_reference(page, module):
    visit(page, "docs/reference.html")
    shown = page.inner_text("article")
    for name in importlib.import_module(module).__all__:
        assert page.locator(f"[id='{module}.{name}']").count() or f"{module}.{name}" in shown


def test_the_gallery_shows_every_item_with_its_verdicts(page):
    visit(page, "docs/gallery.html")
    assert page.locator(".card").count() == sum(not item.startswith("0") for item in files.notebooks())
    assert page.locator(".card:has(img, pre)").count() == page.locator(".card").count()
    assert "agrees" in page.inner_text(".card:has-text('Table I:')")


def test_every_page_fits_a_phone_and_shows_its_formulas_and_pictures(page):
    pages = [
        path.relative_to(SITE).as_posix() for path in SITE.rglob("*.html") if "_static" not in path.parts
    ]
    assert len(pages) > len(files.notebooks())
    for name in pages:
        visit(page, name, width=360)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, name
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)"), name
        if name.startswith("notebooks/"):
            assert page.locator("math[display=block]").first.bounding_box()["height"] > 10


@pytest.mark.parametrize(
    ("query", "notebook"), [("Figure 17", "fig17"), ("Table II", "table2"), ("Figure 1", "fig01")]
)
def test_the_search_puts_a_figure_of_the_paper_first(page, query, notebook):
    visit(page, f"search.html?q={query}")
    assert f"notebooks/{notebook}_" in page.wait_for_selector("#search-results a").get_attribute("href")


def test_the_search_finds_a_formula_without_its_subscripts(page):
    visit(page, "search.html?q=Cs2CuCl4")
    page.wait_for_selector("#search-results a[href*='beyond5']")


def test_the_reference_explains_the_options_and_links_to_the_manual(page):
    visit(page, "docs/reference.html")
    entry = page.locator("[id='paperlib.run_vmc'] + dd")
    assert "random numbers" in entry.inner_text()
    assert entry.locator("a[href='interface.html']").count()
    assert ".md" not in page.inner_text("article")


def test_no_figure_is_described_by_its_path(page):
    visit(page, f"notebooks/{files.notebooks()['fig17'].stem}.html")
    assert page.locator("article img").first.get_attribute("alt").startswith("Figure 17")


@pytest.mark.parametrize("name", ["docs/gallery", "docs/results", "notebooks/beyond7_fair_contest"])
def test_no_table_hides_its_last_columns_on_a_laptop(page, name):
    visit(page, f"{name}.html")
    boxes = page.locator("article pre, article .table-wrapper")
    assert boxes.count()
    assert boxes.evaluate_all("boxes => boxes.every(box => box.scrollWidth <= box.clientWidth + 1)")

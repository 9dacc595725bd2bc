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

"""The report of the committed results, as a browser shows it."""

import shutil

import nbformat
import pandas as pd
import pytest
import xarray as xr

from paperlib import SimulationWarning
from paperlib.paper import files, report
from paperlib.paper.report import conclusions, write_report


@pytest.fixture(scope="module")
def page(tmp_path_factory, browser):
    out = tmp_path_factory.mktemp("report")
    for folder in ("data", "figures"):
        shutil.copytree(files.ROOT / folder, out / folder, ignore=shutil.ignore_patterns("runs", "*.pdf"))
    report, requests = write_report(out).as_uri(), []
    page = browser.new_context(offline=True).new_page()
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report)
    assert [url for url in requests if not url.startswith("data:")] == [report]
    return page


def each(page, selector, expression):
    return page.eval_on_selector_all(selector, f"all => all.map(it => {expression})")


def unfold(page):
    each(page, "details", "it.open = true")


def test_the_answers_come_first(page):
    page.set_viewport_size({"width": 1280, "height": 1000})
    page.evaluate("scrollTo(0, 0)")
    bottoms = each(page, "#conclusions .answer", "it.getBoundingClientRect().bottom")
    assert len(bottoms) == 6
    assert max(bottoms) < 1000
    assert "Not run" not in page.inner_text("body")


def test_a_quick_report_takes_its_answers_and_numbers_from_the_committed_runs(page, tmp_path):
    data = xr.load_dataset(files.ROOT / "data" / "fig17.nc").assign_attrs(preset="quick")
    data["verdict_value"][:], data["verdict_verdict"][:] = -0.2345, "inconclusive"
    (tmp_path / "data").mkdir()
    data.to_netcdf(tmp_path / "data" / "fig17.nc")
    quick = page.context.new_page()
    quick.goto(write_report(tmp_path).as_uri())
    for shown in ("#conclusions .answer", "#conclusions .why b"):
        assert each(quick, shown, "it.innerText") == each(page, shown, "it.innerText")
    assert each(quick, ".here", "it.innerText") == [*["Not run"] * 4, "Not settled", "Not run"]
    assert not each(page, ".here", "it.innerText")


def test_every_control_shows_with_its_outcome(page):
    table = pd.read_csv(files.ROOT / "data" / "verdicts.csv")
    controls = table[table.id.str.startswith("controls.")]
    rows = page.locator("#controls .verdicts tbody tr").all_inner_texts()
    assert len(controls) >= 10
    for row, quantity, verdict in zip(rows, controls.quantity, controls.verdict, strict=True):
        assert quantity in row and verdict in row


def test_every_link_leads_somewhere(page):
    targets, names = each(page, "a", "it.getAttribute('href')"), each(page, "[id]", "it.id")
    assert len(names) == len(set(names))
    assert set(targets) <= {f"#{name}" for name in names}
    assert each(page, "nav a", "it.hash.slice(1)") == list(files.notebooks())
    assert all(each(page, "#conclusions li", "it.querySelectorAll('a').length"))
    link = page.locator("#conclusions a").first
    link.click()
    assert abs(page.locator(link.get_attribute("href")).bounding_box()["y"]) < 2


def test_equations_and_figures_are_rendered(page):
    unfold(page)
    assert not {"$", "\\"} & set(page.inner_text("body"))
    for item in files.notebooks():
        if item != "00":  # whose equation follows its opening
            assert (
                min(each(page, f"[id='{item}'] math[display=block]", "it.getBoundingClientRect().height"))
                > 10
            )
    # Laid out as mathematics, and not as a line of text.
    top = "it.children[{}].getBoundingClientRect().top"
    assert min(each(page, "mfrac", f"{top.format(1)} - {top.format(0)}")) > 3
    assert min(each(page, "img", "it.naturalWidth")) > 500


def test_nothing_overflows_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    unfold(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert max(each(page, ".verdicts td", "it.getBoundingClientRect().right")) <= 360
    each(page, ".scroll", "it.scrollLeft = 1000")
    assert min(each(page, ".numbers td:first-child", "it.getBoundingClientRect().left")) >= 0


@pytest.mark.parametrize(
    ("found", "answer"),
    [
        ({}, "Not run"),
        ({"fig15.a": "agrees"}, "Not run"),
        ({"fig17.fn": "better", "fig17.fne": "agrees", "fig16.a": "differs"}, "Confirmed"),
        ({"fig17.fn": "inconclusive", "fig17.fne": "agrees"}, "Confirmed in part"),
        ({"fig17.fne": "agrees"}, "Confirmed in part"),
        ({"fig17.fne": "inconclusive", "fig15.a": "agrees"}, "Not settled"),
        ({"fig17.fn": "differs", "fig17.fne": "agrees"}, "We find otherwise"),
    ],
)
def test_an_answer_follows_its_verdicts(found, answer):
    table = pd.DataFrame({"id": list(found), "verdict": list(found.values()), "value": 0.0123, "error": 4e-4})
    (order,) = (one for one in conclusions(table) if "fig17" in one.evidence)
    assert order.answer == answer
    assert list(order.numbers.values()) == [("0.0123(4)", one) for n, one in found.items() if "fig17" in n]


def test_the_readme_gives_the_answers_that_one_to_three_committed_tests_decide():
    readme = (files.ROOT / "README.md").read_text(encoding="utf-8")
    rows = [line.split(" | ") for line in readme.splitlines() if line.startswith("| ")][1:7]
    found = conclusions(pd.read_csv(files.ROOT / "data" / "verdicts.csv"))
    assert [row[1].split("**")[1] for row in rows] == [f"{one.answer}." for one in found]
    assert all(1 <= len(one.numbers) <= 3 for one in found)


def test_a_finding_stands_under_its_claim(page):
    for item, path in files.notebooks().items():
        texts = report.of_notebook(path)
        assert bool(texts["finding"]) == bool(texts["claim"]), item
    claim, finding, *_ = page.locator("#fig17 > p").all_inner_texts()
    assert (claim[:6], finding[:7]) == ("Claim.", "Finding")


def test_links_to_missing_sections_become_text():
    text = "[a](fig01_lattice.ipynb), `fig24_zones`, [b](../docs/methods.md), <script>"
    assert report.to_html(text, ["fig24"]).strip() == (
        '<p>a, <a href="#fig24"><code>fig24_zones</code></a>, b, &lt;script&gt;</p>'
    )


@pytest.mark.parametrize(
    ("latex", "shown"),
    [
        (r"\text{<b>x</b>}", "<b>x</b>"),
        (r"\text{T<T_c}", "T<T_c"),
        (r"\text{Anderson's \& {co}} J'", "Anderson's&coJ′"),
        (r"\begin{aligned} a &= b \\ c &< d \end{aligned}", "a=bc<d"),
    ],
)
def test_text_in_a_formula_stays_text(latex, shown, page):
    other = page.context.new_page()
    other.set_content(report.to_html(f"${latex}$", []))
    assert "".join(other.text_content("math").split()) == shown
    assert not other.locator("b").count()
    assert other.locator("mtr").count() == 2 * ("aligned" in latex)
    other.close()


def test_a_bad_formula_names_its_notebook_and_spares_the_report(tmp_path, monkeypatch):
    notebook = nbformat.read(files.notebooks()["fig01"], 4)
    notebook.cells[0].source += "\n\nThe moment $m_Q_x$."
    nbformat.write(notebook, tmp_path / "fig01_mine.ipynb")
    monkeypatch.setattr(files, "notebooks", lambda: {"fig01": tmp_path / "fig01_mine.ipynb"})
    (tmp_path / "data").mkdir()
    shutil.copy(files.ROOT / "data" / "fig01.nc", tmp_path / "data")
    with pytest.warns(SimulationWarning, match=r"\$m_Q_x\$ in fig01_mine.ipynb"):
        assert "<code>m_Q_x</code>" in write_report(tmp_path).read_text(encoding="utf-8")

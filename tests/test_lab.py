"""The notebooks as `make lab` serves them, in a copy of the checkout."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from paperlib.paper import files

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lab(tmp_path_factory, browser):
    """The copy, a page of the browser that is logged in, and the server's address."""
    clone, home = tmp_path_factory.mktemp("clone"), tmp_path_factory.mktemp("jupyter")
    for folder in ("docs", "notebooks"):
        shutil.copytree(files.ROOT / folder, clone / folder)
    shutil.copy(files.ROOT / "Makefile", clone)
    (home / "jupyter_server_config.py").write_text(
        "c.ServerApp.allow_root, c.LabApp.open_browser, c.LabApp.news_url = True, False, None"
    )
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment |= {
        "JUPYTER_CONFIG_DIR": str(home),
        "JUPYTER_RUNTIME_DIR": str(home),
        "JUPYTER_TOKEN": "test",
    }
    options = {"env": environment, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(["make", "lab", "VENV="], cwd=clone, **options) as server:
        try:
            address = next(
                found for line in server.stderr if (found := re.search(r"http://127.0.0.1:\d+", line))
            )
            page = browser.new_context(extra_http_headers={"Authorization": "token test"}).new_page()
            yield clone, page, address[0]
        finally:
            os.killpg(server.pid, signal.SIGTERM)
            server.communicate()


def test_every_link_of_a_notebook_leads_to_its_page(lab):
    _, page, address = lab
    text = "".join(path.read_text(encoding="utf-8") for path in files.notebooks().values())
    targets = set(re.findall(r"\]\(\.\./(docs/[\w/.]+)", text))
    assert len(targets) > 3
    assert all(page.request.get(f"{address}/api/contents/{target}").ok for target in targets)
    page.goto(f"{address}/lab/tree/notebooks/00_start_here.ipynb?token=test")
    page.locator(".jp-RenderedMarkdown a[href*='glossary.md']").first.click(timeout=90_000)
    page.wait_for_selector(".jp-MarkdownViewer h1:has-text('Glossary')")


def test_saving_keeps_a_users_metadata(lab):
    clone, page, address = lab
    name = f"notebooks/{files.notebooks()['fig01'].name}"
    mine = nbformat.read(clone / name, 4)
    mine.metadata.update(authors=[{"name": "me"}], jupytext={"formats": "ipynb,py"})
    mine.metadata.kernelspec.name = "mine"
    opened = nbformat.from_dict(mine)
    opened.metadata.language_info.version = "3.13.1"
    assert page.request.put(f"{address}/api/contents/{name}", data={"type": "notebook", "content": opened}).ok
    assert nbformat.read(clone / name, 4) == mine


def test_a_progress_bar_leaves_no_widget_behind(monkeypatch):
    monkeypatch.delenv("PAPERLIB_PROGRESS", raising=False)
    code = "import time; from paperlib.running.loop import progress_bar\n"
    code += "with progress_bar('the run') as bar: bar.total = 2; time.sleep(2.2); bar.update()"
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]))
    assert {output.output_type for output in notebook.cells[0].outputs} == {"stream"}
    assert "the run:  50%" in "".join(output.text for output in notebook.cells[0].outputs)

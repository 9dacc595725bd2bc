# Every target sets up what it needs in .venv. In an environment of your own (conda), use `make VENV=`.
PYTHON ?= python3
VENV ?= .venv
BIN = $(if $(VENV),$(VENV)/bin/)
needs = $(if $(VENV),$(VENV)/has-$(1))
WITH_PATH = $(if $(VENV),PATH="$(abspath $(VENV))/bin:$$PATH")
PYTEST = $(WITH_PATH) $(BIN)pytest -q -n 2 --dist loadscope

.PHONY: reproduce paper refresh docs test unit lint smoke lab benchmark

reproduce: $(call needs,base)
	$(BIN)paperlib reproduce --preset quick --fresh --out results/quick

# The second pass only loads, so that the committed notebooks print what a reader's rerun prints.
paper: $(call needs,base)
	$(BIN)paperlib reproduce --preset paper --fresh --out results/paper
	$(BIN)paperlib reproduce --preset paper --fresh --out results/paper
	$(BIN)python -m paperlib.paper.publish results/paper

# After a change to a notebook that needs no new runs.
refresh: $(call needs,base)
	$(BIN)paperlib reproduce --preset paper --out results/refresh
	$(BIN)python -m paperlib.paper.publish results/refresh

# The manual, from the README, docs/ and the committed notebooks. Any warning, such as a broken link, is an error.
docs: $(call needs,docs)
	rm -rf results/site
	$(BIN)sphinx-build --quiet --fail-on-warning --conf-dir docs/site . results/site
	cp results/site/README.html results/site/index.html

test: lint docs smoke
	$(PYTEST) --nbval --nbval-current-env tests notebooks

unit: $(call needs,test)
	$(PYTEST) -m "not slow"

lint: $(call needs,test)
	$(BIN)ruff check .
	$(BIN)ruff format --check .
	$(BIN)mypy
	$(BIN)lint-imports --no-cache

smoke: $(call needs,test)
	rm -rf results/smoke
	$(BIN)paperlib reproduce --preset smoke --fresh --out results/smoke

# The server starts here and not in notebooks/, so that their links reach docs/.
lab: $(call needs,lab)
	$(WITH_PATH) $(BIN)jupyter lab --LabApp.default_url=/lab/tree/notebooks \
		--ContentsManager.pre_save_hook=paperlib.paper.publish.drop_python_version

benchmark: $(call needs,base)
	$(BIN)python benchmarks/speed.py

$(VENV)/has-%: pyproject.toml requirements.txt
	@test -x $(BIN)pip || $(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "The pinned packages need Python 3.11, 3.12, 3.13 or 3.14. Name one: make PYTHON=python3.12")'
	test -x $(BIN)pip || $(PYTHON) -m venv $(VENV)
	$(BIN)pip install --quiet --disable-pip-version-check --constraint requirements.txt --editable '.$(if $(filter base,$*),,[$*])'
	touch $@

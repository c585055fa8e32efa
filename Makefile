PYTHON ?= python3
BIN := .venv/bin

.PHONY: docs demo test lint benchmark notebooks lab errata gallery notes

demo: .venv/installed
	$(BIN)/symqueue solve examples/vacations.toml mean_wait --steps
	$(BIN)/symqueue audit examples/paper/setup.tex; test $$? = 1  # the status for a paper with a slip

test: .venv/installed-test
	$(BIN)/python -m pytest -n 2

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-benchmark
	$(BIN)/python benchmarks/run.py
	SYMQUEUE_PROGRESS=0 $(BIN)/python tests/prism_chains.py
	SYMQUEUE_PROGRESS=0 $(BIN)/python benchmarks/papers.py

notebooks: .venv/installed-test
	SYMQUEUE_PROGRESS=0 PATH="$(CURDIR)/$(BIN):$$PATH" python docs/refresh.py

lab: .venv/installed-notebook
	$(BIN)/jupyter lab notebooks

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site

errata: .venv/installed
	$(BIN)/python derivations/errata.py

notes: .venv/installed
	$(BIN)/python docs/write_notes.py

gallery: .venv/installed
	$(BIN)/python docs/write_gallery.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

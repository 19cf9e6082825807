# Each target needs only Python 3.11 or later; pdf and site-test need Chromium too.
# book/contributing.md describes them.
PYTHON ?= python3
# Left empty, seed-test and reader-test draw five fresh seeds and print them.
SEEDS ?=

BIN := .venv/bin
READY := .venv/.installed
PYTEST := $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4

# Notebooks and tests run side by side, so each gets one thread.
export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1
export MKL_NUM_THREADS := 1
# A kernel shows figures only through its own backend.
unexport MPLBACKEND

.PHONY: book notebooks lab test lint pdf site-test seed-test reader-test mutation-test clean
.NOTPARALLEL:

book: $(READY)
	rm -rf _build/html _build/.doctrees _build/jupyter_execute
	$(BIN)/jupyter-book build . --warningiserror --keep-going

notebooks: book
	cp $(patsubst %.md,_build/html/_sources/%.ipynb,$(wildcard book/*.md)) book/notebooks/

lab: $(READY)
	$(BIN)/python tools/lab.py

# By default the files with the fewest tests run last, and the slowest test is in one of those.
test: $(READY)
	$(PYTEST) --dist loadfile --no-loadscope-reorder
	$(PYTEST) --dist loadfile --nbval --nbval-current-env book/notebooks

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python tools/lint_chapters.py
	$(BIN)/mypy
	$(BIN)/lint-imports

pdf: $(READY)
	$(BIN)/python tools/make_pdf.py --check
	$(MAKE) book
	$(BIN)/python tools/make_pdf.py

site-test: book
	$(PYTEST) tests/site

seed-test: $(READY)
	$(BIN)/python tools/run_chapters.py --seeds $(SEEDS)

reader-test: $(READY)
	$(BIN)/python tools/run_chapters.py --reader --seeds $(SEEDS)
	$(BIN)/python tools/run_chapters.py --reader --draws 0.1

mutation-test: $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check mutmut==3.10.0
	$(BIN)/mutmut run
	$(BIN)/mutmut results

clean:
	rm -rf _build mutants

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"This needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.txt
	touch $@

PYTHON ?= python3
RUN := .venv/bin
DEV := .venv-dev/bin

.PHONY: demo lint quick test docs notebooks bench studies

demo: $(RUN)/installed
	$(RUN)/jaxtremes demo --out demo-report

lint: $(DEV)/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

# A few tests from every room.
quick: lint
	$(DEV)/pytest -n 2 --dist worksteal @tests/quick.txt

test: lint
	$(DEV)/pytest -n 2 --dist worksteal

# Builds site/, and runs every page's examples; `make test` leaves out the slow pages.
docs: $(DEV)/installed
	$(DEV)/mkdocs build
	JAXTREMES_ALL_PAGES=1 $(DEV)/pytest tests/test_docs.py

# Downloads the data sets once, unless JAXTREMES_DATA names a folder that holds them.
notebooks: $(DEV)/installed
	$(DEV)/jupyter-execute notebooks/*.ipynb

bench: $(RUN)/installed
	$(RUN)/pip install --quiet --editable ".[bench]"
	$(RUN)/python -m bench
	$(RUN)/python -m bench.growth
	$(RUN)/python -m bench.precision
	$(RUN)/python -m bench.startup
	$(RUN)/python -m bench.pareto
	$(RUN)/python -m bench.tpdm
	$(RUN)/python -m bench.posterior

studies: $(DEV)/installed
	$(DEV)/python -m studies.scoreboard
	$(DEV)/python -m studies.bacro
	$(DEV)/python -m studies.coverage
	$(DEV)/python -m studies.accuracy
	$(DEV)/python -m studies.families
	$(DEV)/python -m studies.summaries
	$(DEV)/python -m studies.serial
	$(DEV)/python -m studies.calibration ranks --runs 100
	$(DEV)/python -m studies.calibration coverage

$(RUN)/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN)/pip install --quiet --editable .
	touch $@

$(DEV)/installed: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	$(DEV)/pip install --quiet --editable ".[dev]"
	touch $@

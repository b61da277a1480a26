PYTHON ?= python3
RUN := .venv/bin
DEV := .venv-dev/bin

.PHONY: demo test bench studies

demo: $(RUN)/installed
	$(RUN)/jaxtremes demo --out demo-report

test: $(DEV)/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports
	$(DEV)/pytest -n 2 --dist worksteal

bench: $(RUN)/installed
	$(RUN)/python -m bench.pairwise
	taskset -c 0 $(RUN)/python -m bench.gaussian
	$(RUN)/python -m bench.pareto
	$(RUN)/python -m bench.tpdm
	$(RUN)/python -m bench.posterior

studies: $(DEV)/installed
	$(DEV)/python -m studies.bacro
	$(DEV)/python -m studies.coverage
	$(DEV)/python -m studies.accuracy
	$(DEV)/python -m studies.families
	$(DEV)/python -m studies.summaries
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

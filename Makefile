PYTHON ?= python3
RUN := .venv/bin
DEV := .venv-dev/bin
UV := .venv-uv/bin/uv
EXTRAS := arviz,datasets,files,grid
TESTS ?= @tests/quick.txt
# Only the modules that are used get compiled, so their bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lint quick test test-studies test-lowest test-newest docs notebooks bench studies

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
	$(DEV)/pytest -n 2 --dist worksteal -m "not study"

test-studies: $(DEV)/installed
	$(DEV)/pytest -n 2 --dist worksteal -m study

# The oldest versions that pyproject.toml allows. The tools of testing come afterwards, and leave those alone.
test-lowest: $(UV)
	$(UV) venv --quiet --clear --python $(PYTHON) .venv-lowest
	$(UV) pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[$(EXTRAS)]"
	$(UV) pip install --quiet --python .venv-lowest --editable ".[test]"
	$(UV) pip freeze --python .venv-lowest > .venv-lowest/versions.txt
	.venv-lowest/bin/pytest $(TESTS)

# What a new user gets today, on the newest Python on the PATH unless PYTHON names another.
test-newest: PYTHON = $(or $(shell for n in 15 14 13 12; do python3.$$n -c "" 2>/dev/null && echo python3.$$n && break; done),python3)
test-newest: $(UV)
	$(UV) venv --quiet --clear --python $(PYTHON) .venv-newest
	$(UV) pip install --quiet --python .venv-newest --editable ".[$(EXTRAS),test]"
	$(UV) pip freeze --python .venv-newest > .venv-newest/versions.txt
	.venv-newest/bin/pytest $(TESTS)

# Builds site/, and runs every example; `make test` leaves out the slow pages and the notebooks.
docs: notebooks
	$(DEV)/mkdocs build
	JAXTREMES_ALL_PAGES=1 $(DEV)/pytest tests/test_docs.py

# Runs those whose code, or the package, has changed since their last run. NOTEBOOKS names some.
# They download their data sets, unless JAXTREMES_DATA or ../shared/data is a folder that holds them.
notebooks: export JAXTREMES_DATA ?= $(abspath $(wildcard ../shared/data))
notebooks: $(DEV)/installed
	$(DEV)/python docs/execute.py $(NOTEBOOKS)

bench: $(RUN)/installed
	$(RUN)/pip install --quiet --editable ".[bench]"
	$(RUN)/python -m bench
	$(RUN)/python -m bench.growth
	$(RUN)/python -m bench.likelihood
	$(RUN)/python -m bench.precision
	$(RUN)/python -m bench.startup
	$(RUN)/python -m bench.pareto
	$(RUN)/python -m bench.tpdm
	$(RUN)/python -m bench.graphs
	$(RUN)/python -m bench.joint_map
	$(RUN)/python -m bench.design
	$(RUN)/python -m bench.conditional
	$(RUN)/python -m bench.posterior
	$(RUN)/python -m bench.spacetime

studies: $(DEV)/installed
	$(DEV)/python -m studies.scoreboard
	$(DEV)/python -m studies.analysis_curves
	$(DEV)/python -m studies.change --records 20
	$(DEV)/python -m studies.bacro
	$(DEV)/python -m studies.coverage
	$(DEV)/python -m studies.accuracy
	$(DEV)/python -m studies.families
	$(DEV)/python -m studies.summaries
	$(DEV)/python -m studies.serial
	$(DEV)/python -m studies.levels
	$(DEV)/python -m studies.apart
	$(DEV)/python -m studies.defaults
	$(DEV)/python -m studies.joint_chi
	$(DEV)/python -m studies.weak_pairs
	$(DEV)/python -m studies.short_records
	$(DEV)/python -m studies.gradient_loop
	$(DEV)/python -m studies.joint_map
	$(DEV)/python -m studies.design_values
	$(DEV)/python -m studies.conditional
	$(DEV)/python -m studies.conditional_member
	$(DEV)/python -m studies.calibration ranks --runs 100
	$(DEV)/python -m studies.calibration beta --runs 48
	$(DEV)/python -m studies.calibration coverage
	$(DEV)/python -m studies.spacetime moving

$(UV):
	$(PYTHON) -m venv .venv-uv
	.venv-uv/bin/pip install --quiet uv

$(RUN)/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN)/pip install --quiet --editable .
	touch $@

$(DEV)/installed: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	$(DEV)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@

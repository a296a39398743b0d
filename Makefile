# Every table and figure comes from an experiment: a YAML file that papermill runs a notebook with.

.DEFAULT_GOAL := help
ifndef SIDE_BY_SIDE
.NOTPARALLEL:  # each run takes every core, and some measure time
endif

# Which Python: `make PYTHON=...`, else an active conda environment, else .venv, made on demand.
ifeq ($(origin PYTHON),command line)
else ifneq ($(and $(CONDA_PREFIX),$(filter-out base,$(or $(CONDA_DEFAULT_ENV),unnamed))),)
  PYTHON := $(CONDA_PREFIX)/bin/python
else
  PYTHON := .venv/bin/python
  installed = .venv/installed-$(1)
endif

EXTRAS_run := notebooks
EXTRAS_history := notebooks,history
EXTRAS_lab := notebooks,history,lab
EXTRAS_test := notebooks,dask,soa,history,dev

PYTEST = "$(PYTHON)" -m pytest -q
WORKERS := -n auto --maxprocesses 4 --dist worksteal

# As `python -m gmwb.pipeline`, but Ctrl-C gives no traceback while gmwb is being imported.
PIPELINE = "$(PYTHON)" -c "import sys; from signal import signal, SIGINT, SIG_DFL; \
  handler = signal(SIGINT, SIG_DFL); from gmwb.pipeline.__main__ import main; \
  signal(SIGINT, handler); sys.exit(main(*sys.argv[1:]))"

FOLDERS := experiments experiments/extensions experiments/bench
FILES := $(wildcard $(FOLDERS:=/*.yaml) $(FOLDERS:=/*.yml))
NAMES := $(basename $(notdir $(FILES)))
TARGETS := help tables figures notebook-figures suite-references extensions bench test test-long lint lab clean
PAPER := table1 table2 table3 table4 table5
SOURCES := $(wildcard gmwb/*.py gmwb/*/*.py gmwb/*/*/*.py gmwb/*/*/*/*.py gmwb/*/data/* experiments/studies/*.py)
UNTIMED := $(filter $(NAMES),$(PAPER) fee_vs_g illustration)
runs = $(patsubst %,build/%.ipynb,$(basename $(notdir $(wildcard $(1)/*.yaml $(1)/*.yml))))

ifneq ($(filter-out experiments/%,$(FILES)),)
  $(error An experiment's file name has a space, before "$(firstword $(filter-out experiments/%,$(FILES)))": rename it)
endif
ifneq ($(words $(NAMES)),$(words $(sort $(NAMES))))
  $(error Two experiments have one name, and would overwrite each other's results: rename one)
endif

ifneq ($(filter $(TARGETS) Makefile,$(NAMES)),)
  $(error The experiment "$(filter $(TARGETS) Makefile,$(NAMES))" has the name of a make target: rename its file)
endif

.PHONY: $(TARGETS) $(NAMES) .side-by-side

help:
	@echo "make tables      the paper's tables and figures, and your own experiments/*.yaml"
	@echo "make figures     the figures alone"
	@echo "make NAME        one experiment, experiments/NAME.yaml"
	@echo "make extensions  other contracts, holders and markets, hedging, and proved bounds on the paper's fees"
	@echo "make bench       accuracy, speed and memory, measured on this machine"
	@echo "make arena       every method on the standard suite: the time to reach 1, 0.1 and 0.01 bp"
	@echo "make suite-references  that suite's references, in gmwb/workbench/data/suite.csv"
	@echo "make notebook-figures  the notebooks' figures that the docs show"
	@echo "make lab         JupyterLab, open at the tour"
	@echo "make test        the tests, and every notebook at small settings"
	@echo "make test-long   longer random searches, finer grids, and every notebook in a kernel"
	@echo "make lint        ruff, mypy and the direction of imports"
	@echo "make clean       forget what has been run; keeps tables/, figures/ and .venv"

tables: .side-by-side $(filter-out $(UNTIMED:%=build/%.ipynb),$(call runs,experiments))
figures: fee_vs_g illustration
extensions: $(call runs,experiments/extensions)
bench: $(call runs,experiments/bench)
$(NAMES): %: build/%.ipynb

# The paper's runs that measure no time go two at once, so that no core idles while one starts.
.side-by-side: | $(call installed,run)
	@$(MAKE) --silent --jobs 2 SIDE_BY_SIDE=yes $(UNTIMED) tables/fees.csv
ifdef SIDE_BY_SIDE  # these have too little work to be worth starting workers for
build/table2.ipynb build/table4.ipynb build/table5.ipynb build/fee_vs_g.ipynb: export GMWB_THREADS = 1
endif

define experiment
build/$(basename $(notdir $(1))).ipynb: $(1) $(SOURCES) | $(call installed,run)
	@$$(PIPELINE) run '$(1)'
endef
$(foreach file,$(FILES),$(eval $(call experiment,$(file))))
build/hedging.ipynb: | $(call installed,history)
-include $(wildcard build/*.d)

tables/fees.csv: $(PAPER:%=build/%.ipynb) | $(call installed,run)
	@$(PIPELINE) collect $(PAPER)

# The kernels' tests go first, so that the workers of the rest do not each compile the same kernels.
# Beside them they run again with bounds checked, which has compiled kernels of its own.
# Many tests start a Python of their own, which would otherwise parse the whole package again
# wherever PYTHONDONTWRITEBYTECODE is set. The workers fill the cores, so BLAS gets one thread.
test test-long: export OPENBLAS_NUM_THREADS = 1
test: | $(call installed,test)
	"$(PYTHON)" -m compileall -q gmwb
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/checked-kernels $(PYTEST) -p no:cacheprovider tests/induction/test_kernels.py & \
	  $(PYTEST) tests/induction/test_kernels.py; plain=$$?; wait $$! && exit $$plain
	$(PYTEST) $(WORKERS) --ignore tests/induction/test_kernels.py

test-long: | $(call installed,test)
	$(PYTEST) $(WORKERS) -m "long or hypothesis" --hypothesis-profile long

lint: | $(call installed,test)
	"$(PYTHON)" -m ruff check
	"$(PYTHON)" -m ruff format --check
	"$(PYTHON)" -m mypy
	"$(PYTHON)" -c "from importlinter.cli import lint_imports; raise SystemExit(lint_imports(no_cache=True))"

notebook-figures: | $(call installed,run)
	MPLBACKEND=agg "$(PYTHON)" -m experiments.studies.notebook_figures \
	  $(patsubst %,notebooks/%.ipynb,tour four_methods lifetime book hedge own_contract own_method)

suite-references: | $(call installed,run)
	"$(PYTHON)" -m experiments.studies.references

# A notebook given as an argument would open in the browser, but not at the address that is printed.
lab: | $(call installed,lab)
	JUPYTER_PREFER_ENV_PATH=1 "$(PYTHON)" -m jupyterlab $(LAB_OPTIONS) --notebook-dir=. \
	  --LabApp.default_url=/lab/tree/notebooks/tour.ipynb

clean:
	rm -rf build dist .pytest_cache .mypy_cache .ruff_cache .hypothesis
	find gmwb tests -name __pycache__ -prune -exec rm -rf {} +

.venv/installed-%: pyproject.toml
	@python3 -c "import sys; sys.exit(sys.version_info < (3, 11) and 'gmwb needs Python 3.11 or later as python3')"
	@test -x .venv/bin/pip || python3 -m venv .venv
	@echo "Installing gmwb[$(EXTRAS_$*)] into .venv, once. This can take a few minutes."
	@.venv/bin/python -m pip install --disable-pip-version-check -e ".[$(EXTRAS_$*)]"
	@touch $@ .venv/installed-run  # every set of extras has what a run needs

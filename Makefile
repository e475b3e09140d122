PYTHON ?= python3
BIN := .venv/bin
EXPERIMENTS := results/published/experiments
# The folder that holds the real cities and the reference town, which are no part of lexmpc.
export NETWORKS ?= $(abspath ../shared/networks)
# Every run in a batch starts Python anew, which is slow without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE
# Editors and type checkers cannot follow the import hook of an editable install, but read .pth files.
SHOW_TREE = echo "$$PWD/.ci/tree" > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/lexmpc-tree.pth"

.PHONY: demo publish test test-oldest lint install keywords clean

# The paper's four strategies on its grid, and a town with no perimeter, without and with metering.
demo: .venv/installed
	$(BIN)/lexmpc compare over-saturated --duration 2400 --out runs/demo/grid
	$(BIN)/lexmpc compare two-centres --strategies adaptive:metering=off,adaptive:metering=auto \
	  --out runs/demo/town

# The data of the manual: hours in all. Each goes on from where it was stopped.
publish: $(patsubst $(EXPERIMENTS)/%.toml,publish-%,$(wildcard $(EXPERIMENTS)/*.toml)) \
  publish-benchmarks publish-benchmarks-paper

# Only the summaries and settings are kept. The figures and tables are in runs/published/.
# The timed runs go one at a time.
publish-speed: JOBS = --jobs 1
publish-two-centres: PICTURE = cp runs/exported/$*/figures/two-centres_metering.png docs/figures
publish-%: .venv/installed
	$(BIN)/lexmpc batch $(EXPERIMENTS)/$*.toml --out runs/published/$* $(JOBS)
	$(BIN)/lexmpc report runs/published/$* --export runs/exported/$*
	mkdir -p results/published/$*
	cp runs/exported/$*/summaries.jsonl runs/exported/$*/experiment.toml results/published/$*
	$(PICTURE)

# The benchmarks solve the cycles of some runs again, and those of a recorded jam.
GRIDS := under-saturated saturated over-saturated
JAMMED ?= $(wildcard $(NETWORKS)/../cases/jammed.jsonl.gz)
CYCLES := runs/published/cycles
$(CYCLES)/%.jsonl.gz: | .venv/installed
	$(BIN)/lexmpc run $* --strategy lexicographic --snapshots --out $(CYCLES)/$*
	cp $(CYCLES)/$*/snapshots.jsonl.gz $@

publish-benchmarks: publish-speed publish-twins
	mkdir -p $(CYCLES)
	cp runs/published/speed/runs/over-*/lexicographic_*/snapshots.jsonl.gz $(CYCLES)/grid.jsonl.gz
	cp runs/published/twins/runs/*/*_seed-1_*/snapshots.jsonl.gz $(CYCLES)/twins.jsonl.gz
	$(BIN)/lexmpc bench $(CYCLES)/grid.jsonl.gz $(CYCLES)/twins.jsonl.gz $(JAMMED) \
	  --only solvers,scaling --every 0 --grids 4x6,10x10,12x20,25x40 --out runs/published/benchmarks
	cp runs/published/benchmarks/* results/published/benchmarks

publish-benchmarks-paper: $(GRIDS:%=$(CYCLES)/%.jsonl.gz)
	$(BIN)/lexmpc bench $^ --only paper --out runs/published/benchmarks-paper
	cp runs/published/benchmarks-paper/* results/published/benchmarks-paper

test: .venv/installed-dev
	$(BIN)/pytest -n auto

# The tests, with every dependency at its lower bound in pyproject.toml.
test-oldest: .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python -m venv --clear .venv/oldest
	$(BIN)/uv pip install --quiet --python .venv/oldest --resolution lowest-direct -e '.[test]'
	.venv/oldest/bin/pytest -n auto

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=.ci/tree $(BIN)/lint-imports

install: .venv/installed

# After a law has gained or lost a setting.
keywords: .venv/installed
	$(BIN)/python -m lexmpc.bridge.flags

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lexmpc needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet -e .
	$(SHOW_TREE)
	touch $@

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	$(SHOW_TREE)
	touch $@ .venv/installed

clean:
	rm -rf .venv build dist *.egg-info

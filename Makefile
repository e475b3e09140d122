PYTHON ?= python3
BIN := .venv/bin
# Every run in a batch starts Python anew, which is slow without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE
# Editors and type checkers cannot follow the import hook of an editable install, but read .pth files.
SHOW_TREE = echo "$$PWD/.ci/tree" > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/lexmpc-tree.pth"

.PHONY: demo publish robustness test lint install keywords clean

# The four strategies on the over-saturated grid.
demo: .venv/installed
	$(BIN)/lexmpc compare over-saturated --duration 3000 --out runs/demo

# The figures of docs/results.md. Both take hours, and go on from where they were stopped.
publish: .venv/installed
	$(BIN)/lexmpc batch docs/examples/published.toml --out runs/published
	$(BIN)/lexmpc report runs/published --export results/published

robustness: .venv/installed
	$(BIN)/lexmpc compare over-saturated --out runs/robustness/errors \
		--strategies adaptive,adaptive:sensor_noise=0.2,adaptive:forecast_error=0.2
	$(BIN)/lexmpc compare docs/examples/lane-closed.toml --out runs/robustness/closure \
		--strategies adaptive
	$(BIN)/lexmpc compare over-saturated --out runs/robustness/overload \
		--strategies adaptive --demand-scale 1.3
	for name in errors closure overload; do \
		$(BIN)/lexmpc report runs/robustness/$$name --export results/published/$$name || exit; \
	done

test: .venv/installed-dev
	$(BIN)/pytest -n auto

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

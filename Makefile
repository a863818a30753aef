# Each target makes the virtual environment that it needs, and installs again when pyproject.toml changes.

ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := Scripts
else
PYTHON ?= python3
BIN := bin
endif
PYTEST_ARGS ?= -n 2
TORCH := torch==2.13.0

# The Python of the environment that a target names first. Both kinds of shell read double quotes.
RUN = "$(<D)/$(BIN)/python"
TOUCH = $(PYTHON) -c "import pathlib; pathlib.Path('$@').touch()"

.PHONY: test test-libraries test-compat test-oldest docs bench lint playthroughs

test: .venv/.installed
	$(RUN) -m pytest -m "not libraries" $(PYTEST_ARGS)

# Training with other libraries.
test-libraries: .venv/.benchmarl
	$(RUN) -m pytest -m libraries $(PYTEST_ARGS)

# The oldest Gymnasium and PettingZoo that we support, with the libraries that pin them.
test-compat: .venv-compat/.installed
	$(RUN) -m pytest --compat $(PYTEST_ARGS) tests/env/views tests/test_playthroughs.py tests/test_examples.py

# Every dependency at the lower bound that pyproject.toml states. Those versions need Python 3.11.
test-oldest: .venv-oldest/.installed
	$(RUN) -m pytest $(PYTEST_ARGS) tests/env/numerics/test_caching.py tests/env/tasks tests/test_cases.py \
		tests/test_playthroughs.py tests/test_stored.py tests/baselines/markets/test_heuristics.py \
		tests/training/cli/test_cli.py tests/training/bench

docs: .venv-docs/.installed
	$(RUN) docs/gather.py
	$(RUN) -m zensical build --clean --strict

# A folder that was begun keeps its own budget.
bench: .venv/.installed
	$(RUN) -m wnv_training bench --out results $(if $(wildcard results/bench.json),,--budget 0.5)

lint: .venv/.installed
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

# Record tests/playthroughs anew, after changing a market's rules on purpose.
playthroughs: .venv/.installed
	$(RUN) tests/test_playthroughs.py

.venv/.installed: EXTRA := dev
.venv-compat/.installed: EXTRA := compat
.venv-oldest/.installed: EXTRA := train,cluster
.venv-oldest/.installed: MORE = pytest pytest-xdist $(shell $(PYTHON) .ci/oldest.py)
.venv-docs/.installed: EXTRA := docs
.venv-docs/.installed: TORCH :=

# BenchMARL asks for torchvision, which it never imports and which would bring another torch.
.venv/.benchmarl: .venv/.installed
	$(RUN) -m pip install --quiet --no-deps benchmarl==1.5.2
	@$(TOUCH)

# Torch goes first and stays pinned, so that no other package picks its version.
%/.installed: pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: try make PYTHON=python3.11')"
	$(PYTHON) -m venv $*
	$(if $(TORCH),"$*/$(BIN)/python" -m pip install --quiet $(TORCH))
	"$*/$(BIN)/python" -m pip install --quiet $(TORCH) $(MORE) --editable ".[$(EXTRA)]"
	@$(TOUCH)

# Each target makes the virtual environment that it needs, and installs again when pyproject.toml changes.

PYTHON ?= python3
PYTEST_ARGS ?= -n 2
TORCH := torch==2.13.0

.PHONY: test test-compat bench lint playthroughs

test: .venv/.installed
	.venv/bin/python -m pytest $(PYTEST_ARGS)

# The oldest Gymnasium and PettingZoo that we support, with RLlib and Tianshou.
test-compat: .venv-compat/.installed
	.venv-compat/bin/python -m pytest --compat $(PYTEST_ARGS) \
		tests/env/views tests/test_playthroughs.py tests/test_examples.py

bench: .venv/.installed
	.venv/bin/wnv bench --out results

lint: .venv/.installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# Record tests/playthroughs anew, after changing a market's rules on purpose.
playthroughs: .venv/.installed
	.venv/bin/python tests/test_playthroughs.py

.venv/.installed: EXTRA := dev
.venv-compat/.installed: EXTRA := compat

# Torch goes first, so that no other package picks its version.
%/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet $(TORCH)
	$*/bin/python -m pip install --quiet $(TORCH) --editable '.[$(EXTRA)]'
	touch $@

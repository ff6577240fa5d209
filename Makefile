PYTHON ?= python3
VENV ?= .venv
OLDEST_VENV ?= .venv-oldest
# The tests of PyTorch skip unless you add torch.
EXTRAS ?= all,dev
BIN := $(VENV)/bin

.PHONY: install demo test test-quick test-oldest lint docs benchmark constraints

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	touch $@

demo: install
	$(BIN)/ecgdl run demo

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

test-quick: install
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m 'not slow' $(ARGS)

# Every dependency at the lower bound that pyproject.toml states. What those depend on is left to pip.
$(OLDEST_VENV)/.installed: pyproject.toml tests/oldest_versions.py
	$(PYTHON) -m venv --clear $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/python tests/oldest_versions.py > $(OLDEST_VENV)/oldest.txt
	$(OLDEST_VENV)/bin/python -m pip install --quiet --constraint $(OLDEST_VENV)/oldest.txt --editable '.[all,dev]'
	touch $@

test-oldest: $(OLDEST_VENV)/.installed
	$(OLDEST_VENV)/bin/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32

# The manual as a site, in site/. A broken link or anchor fails it.
docs: install
	$(BIN)/python -m mkdocs build --strict

benchmark: install
	$(BIN)/python benchmarks/training.py $(ARGS)

# Pins what is installed now, but for versions that some supported Python cannot install from wheels.
constraints:
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python -m pip list --format freeze --exclude ecgdl --exclude pip --exclude setuptools --exclude uv \
		| $(BIN)/python tests/pinned_versions.py

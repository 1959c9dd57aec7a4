PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test slow-tests lint options picture benchmark

demo: $(VENV)/.runtime
	$(BIN)/bigvar simulate build/demo/genotypes.bed --n 2000 --p 100000 --responses 2 --overwrite
	$(BIN)/bigvar estimate build/demo/genotypes.bed build/demo/genotypes.y.tsv

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

slow-tests: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

options: $(VENV)/.runtime
	$(BIN)/python -m tools.write_options

picture: $(VENV)/.runtime
	$(BIN)/python -m tools.draw_picture

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(NAMES)

$(VENV)/.runtime: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: $(VENV)/.runtime
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

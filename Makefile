# Each target sets up its own virtual environment. It needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint benchmark

demo: $(VENV)/.has-demo
	mkdir -p out
	$(BIN)/sparsekron coarsen ieee123 -o out/ieee123_small.dss --plot out/ieee123_small.png
	$(BIN)/sparsekron simulate ieee123 --shunts keep --initial steady --t-end 0.05 --dt 50e-6 \
		--plot out/ieee123.png
	$(BIN)/sparsekron reduce case9241pegase --shunts keep -o out/case9241pegase.npz
	$(BIN)/sparsekron simulate out/case9241pegase.npz --initial steady --t-end 0.1 --dt 50e-6 \
		--plot out/case9241pegase.png

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(TESTS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m benchmarks

# Debian and Ubuntu ship Python without the part of venv that installs pip.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV) || { rm -f $@; \
		echo "Could not make $(VENV). On Debian or Ubuntu: apt install python3-venv"; exit 1; }

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check \
		--editable '.$(if $(filter demo,$*),,[$*])'
	touch $@

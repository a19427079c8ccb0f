PYTHON ?= python3
BIN := .venv/bin
STREAMS := benchmarks/peers/kafka-streams
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

.PHONY: install demo quick test lint bench oldest

install: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q engine connectors
	touch $@

.venv/.dev: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: .venv/.installed
	$(BIN)/rangerisk demo

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv-peers/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --requirement $<
	touch $@

$(STREAMS)/target/DailyBars.class: $(STREAMS)/DailyBars.java $(STREAMS)/pom.xml
	cd $(STREAMS) && mvn -q -B dependency:build-classpath -Dmdep.outputFile=target/classpath
	cd $(STREAMS) && javac -cp "$$(cat target/classpath)" -d target DailyBars.java

bench: .venv/.dev .venv-peers/.installed $(STREAMS)/target/DailyBars.class
	$(BIN)/python benchmarks/run_all.py

quick: .venv/.dev
	$(PYTEST) --quick -q -r fE

test: lint
	$(PYTEST)

.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) tests/install/lower_bounds.py > .venv-oldest/bounds.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/bounds.txt --editable '.[dev]'
	touch $@

# With every direct dependency at its lower bound. `make oldest TESTS=` runs all the tests.
TESTS ?= --quick
oldest: .venv-oldest/.installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/kernels $(subst $(BIN),.venv-oldest/bin,$(PYTEST)) $(TESTS) -q -r fE

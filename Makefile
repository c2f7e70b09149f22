PYTHON ?= python3
BUDGET ?= default
SEEDS ?= 1
BIN := .venv/bin
# The runner and its libraries; and those with the tools for development and every optional library.
RUNNER := .venv/.runner
READY := .venv/.installed
STUDIES := table1 table3 table4 literal ladder advection pruning optimizers benchmarks
unexport PYTHONDONTWRITEBYTECODE # the tests start many processes, and each would compile its imports again

export NO_CPU_TORCH := pip finds no CPU build of PyTorch, so it may now fetch one with gigabytes of CUDA, which bump \
does not need. To avoid that, press Ctrl-C and add TORCH_INDEX=URL, with the CPU index from the installation page of PyTorch.

.PHONY: install train test test-slow test-long test-oldest lint bench bench-start bench-geometry bench-many bench-operators bench-peers bench-problems bench-trust figures reproduce $(STUDIES:%=reproduce-%)

install: $(READY)

$(RUNNER): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
ifeq ($(shell uname -s),Linux)
	@$(BIN)/python -m pip install --quiet --no-deps $(TORCH_INDEX:%=--extra-index-url %) "$$(grep torch constraints.txt)+cpu" \
		2>/dev/null || echo "$$NO_CPU_TORCH"
endif
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

$(READY): $(RUNNER)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

train: $(RUNNER)
	$(BIN)/bump train problem=helmholtz model=bump $(ARGS)

test: $(READY)
	$(BIN)/python -m pytest -m "not slow and not long" $(ARGS)

test-slow: $(READY)
	$(BIN)/python -m pytest -m "slow and not long" $(ARGS)

test-long: $(READY)
	$(BIN)/python -m pytest -m long $(ARGS)

# The tests again, with each library but PyTorch at its lower bound. They go in a folder ahead of .venv's own.
test-oldest: $(READY)
	$(BIN)/python -m pip install --quiet --upgrade --target .venv/oldest \
		$$(sed -n '/^dependencies/,/^peers/p' pyproject.toml | grep -v '^peers\|torch' | grep -o '"[a-z0-9-]*>=[0-9.]*' | tr -d '"' | sed 's/>=/==/')
	PYTHONPATH=$(CURDIR)/.venv/oldest $(BIN)/python -m pytest $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python benchmarks/adam_step.py
	$(BIN)/python benchmarks/own_module.py
	$(BIN)/python benchmarks/many.py step

bench-many: $(READY)
	$(BIN)/python benchmarks/many.py errors $(ARGS)

bench-start: $(READY)
	$(BIN)/python benchmarks/start_up.py
	$(BIN)/python benchmarks/file_check.py

bench-geometry: $(READY)
	$(BIN)/python benchmarks/geometry.py

bench-operators: $(READY)
	$(BIN)/bump train -m problem=$$(ls benchmarks/operators/*.yaml | paste -sd, -) model=bump,mlp \
		method=deeponet method.supervised=true $(ARGS)

bench-peers: $(READY)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[peers]"
	$(BIN)/python benchmarks/time_to_accuracy.py
	$(BIN)/python benchmarks/solids.py
	$(BIN)/python benchmarks/error_against_time.py

bench-problems: $(READY)
	$(BIN)/bump train -m problem=$$(ls benchmarks/problems/*.yaml | paste -sd, -) model=bump,legendre $(ARGS)

bench-trust: $(READY)
	$(BIN)/python benchmarks/trust.py $(ARGS)

figures: $(READY)
	$(BIN)/python benchmarks/figures.py

$(STUDIES:%=reproduce-%): reproduce-%: $(RUNNER)
	$(BIN)/bump reproduce $* --budget $(BUDGET) --seeds $(SEEDS)

reproduce: $(RUNNER)
	$(BIN)/bump reproduce all --budget $(BUDGET) --seeds $(SEEDS)

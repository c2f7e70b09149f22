PYTHON ?= python3
BUDGET ?= default
BIN := .venv/bin
READY := .venv/.installed
STUDIES := table1 table3 table4 pruning optimizers

.PHONY: install train test lint bench bench-start bench-peers bench-problems reproduce $(STUDIES:%=reproduce-%)

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

train: $(READY)
	$(BIN)/bump train problem=helmholtz model=bump $(ARGS)

test: $(READY)
	$(BIN)/python -m pytest $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python benchmarks/adam_step.py

bench-start: $(READY)
	$(BIN)/python benchmarks/start_up.py

bench-peers: $(READY)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[peers]"
	$(BIN)/python benchmarks/error_against_time.py

bench-problems: $(READY)
	$(BIN)/bump train -m problem=$$(ls benchmarks/problems/*.yaml | paste -sd, -) $(ARGS)

$(STUDIES:%=reproduce-%): reproduce-%: $(READY)
	$(BIN)/bump reproduce $* --budget $(BUDGET)

reproduce: $(READY)
	$(BIN)/bump reproduce all --budget $(BUDGET)

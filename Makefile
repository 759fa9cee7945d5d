PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/with-report
	test -d demo || $(BIN)/invbatch example demo
	$(BIN)/invbatch solve demo/items.parquet --config demo/job.toml -o demo/plan.csv --report demo/report.html

test: $(VENV)/with-test
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# stockpyl pins old documentation tools, so it comes without its dependencies.
bench: $(VENV)/with-bench
	$(BIN)/pip install --quiet --no-deps stockpyl
	$(BIN)/pytest bench --quiet --benchmark-columns=min,median,rounds --benchmark-time-unit=ms --benchmark-sort=name

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/with-%
$(VENV)/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

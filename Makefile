PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench platforms lock

demo: $(VENV)/with-report
	test -f demo/open_orders.csv || $(BIN)/invbatch example demo
	$(BIN)/invbatch solve demo/items.parquet --config demo/service.toml --sales demo/sales.csv \
		--open-orders demo/open_orders.csv --as-of 2025-06-30 -o demo/plan.csv --orders demo/orders.csv --report demo/report.html

test: $(VENV)/with-test
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# stockpyl pins old documentation tools, so it comes without its dependencies.
bench: $(VENV)/with-bench
	$(BIN)/pip install --quiet --constraint requirements.lock --no-deps stockpyl
	$(BIN)/pytest bench --quiet --benchmark-columns=min,median,rounds --benchmark-time-unit=ms --benchmark-sort=name

platforms:
	.ci/platforms

# The newest versions that pyproject.toml allows, from an empty environment.
lock:
	$(PYTHON) -m venv --clear $(VENV)
	$(BIN)/pip install --quiet --editable '.[test,lint,bench]'
	$(BIN)/pip install --quiet --no-deps stockpyl
	{ echo '# The versions that make and CI install. `make lock` writes this file.'; $(BIN)/pip freeze --exclude-editable; } > requirements.lock

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/with-%
$(VENV)/with-%: pyproject.toml requirements.lock | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[$*]'
	touch $@

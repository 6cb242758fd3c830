PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
STUBS := $(VENV)/stubs
STUBS_VERSION := 1.29.0.post1

.PHONY: demo test lint types browser bench fuzz clean

demo: $(VENV)/base
	mkdir -p out
	cd out && ../$(BIN)/freshmote init && ../$(BIN)/freshmote design rooms.toml
	cd out && ../$(BIN)/freshmote run rooms.toml --engine firmware --out .
	@echo "Open out/report.html in a browser."

test: lint types browser
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/dev $(STUBS)/rp2 $(STUBS)/esp32
	$(BIN)/mypy
	for port in rp2 esp32; do \
	  MYPYPATH=firmware:sim/freshmote_sim/onboard:$(STUBS)/$$port $(BIN)/mypy --config-file firmware/mypy.ini \
	    --custom-typeshed-dir $(STUBS)/$$port --cache-dir .mypy_cache/$$port || exit 1; \
	done

# The report's tests need Chromium. Only CI installs system packages; elsewhere they are skipped.
browser:
	@command -v chromium || command -v chromium-browser || command -v google-chrome || \
	  if [ -n "$$CI" ]; then apt-get update -qq && apt-get install -y -qq chromium >/dev/null; fi

bench: $(VENV)/dev
	cd tests && ../$(BIN)/python -m bench

fuzz: $(VENV)/dev
	cd tests && ../$(BIN)/python -m support.fuzz

clean:
	rm -rf $(VENV) .mypy_cache .pytest_cache .ruff_cache

$(VENV)/base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

$(STUBS)/%: | $(VENV)/dev
	$(BIN)/pip install -q --upgrade --target $@.partial micropython-$*-stubs==$(STUBS_VERSION)
	mv $@.partial $@

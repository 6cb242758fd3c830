PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
STUBS := $(VENV)/stubs
STUBS_VERSION := 1.29.0.post1
TEST_TOOLS := mosquitto qemu-user picolibc-xtensa-lx106-elf \
  gcc-xtensa-lx106 gcc-riscv64-unknown-elf gcc-arm-none-eabi
APT_INSTALL := DEBIAN_FRONTEND=noninteractive apt-get install -y -qq -o DPkg::Lock::Timeout=300

.PHONY: demo test pytest compiled lint types system-packages emulators bench fuzz clean pictures

demo: $(VENV)/base
	mkdir -p out
	cd out && ../$(BIN)/freshmote init && ../$(BIN)/freshmote design rooms.toml
	cd out && ../$(BIN)/freshmote run rooms.toml --engine firmware --out .
	@echo "Open out/report.html in a browser."

# Under make -j, the emulators are built while pip installs, and the checks run beside the tests.
test: lint types pytest

pytest: compiled emulators
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# Under PYTHONDONTWRITEBYTECODE, every command that a test starts would compile the source anew.
compiled: $(VENV)/dev
	$(BIN)/python -m compileall -q boards bridge firmware host sim
	cd tests && ../$(BIN)/python -m support.compiling

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/dev $(STUBS)/rp2 $(STUBS)/esp32
	$(BIN)/mypy
	for port in rp2 esp32; do \
	  MYPYPATH=firmware:sim/freshmote_sim/onboard:$(STUBS)/$$port $(BIN)/mypy --config-file firmware/mypy.ini \
	    --custom-typeshed-dir $(STUBS)/$$port --cache-dir .mypy_cache/$$port || exit 1; \
	done

# Only CI installs system packages; elsewhere, the tests that need one skip and name it.
# Every apt call belongs in this one recipe, since two at once fail under make -j.
system-packages:
ifneq ($(CI),)
	dpkg -s $(TEST_TOOLS) >/dev/null 2>&1 || \
	  { apt-get update -qq && $(APT_INSTALL) --no-install-recommends $(TEST_TOOLS) >/dev/null; }
	command -v chromium || command -v chromium-browser || command -v google-chrome || \
	  { apt-get update -qq && $(APT_INSTALL) chromium >/dev/null; }
endif

emulators: system-packages | $(VENV)/empty
	cd tests && ../$(BIN)/python -m support.emulators

bench: $(VENV)/dev
	$(BIN)/pip install -q -e ".[bench]"
	cd tests && ../$(BIN)/python -m bench

fuzz: $(VENV)/dev
	cd tests && ../$(BIN)/python -m support.fuzz

pictures: $(VENV)/dev
	PYTHONPATH=tests $(BIN)/python docs/pictures/draw.py

clean:
	rm -rf $(VENV) .mypy_cache .pytest_cache .ruff_cache

$(VENV)/empty:
	$(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/base: pyproject.toml | $(VENV)/empty
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/dev: pyproject.toml | $(VENV)/empty
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

$(STUBS)/%: | $(VENV)/dev
	$(BIN)/pip install -q --upgrade --target $@.partial micropython-$*-stubs==$(STUBS_VERSION)
	mv $@.partial $@

# `make setup` downloads what most targets need. `bench`, `lowest` and `release` download more.

PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(shell find protocol net client server sim loadtest bridges cli -type f -not -path '*/__pycache__/*') setup.py
# The compiled build sits beside the editable install, and wins only where it is put on the path.
COMPILED := PYTHONPATH=$(CURDIR)/.compiled $(BIN)/python

# `new_venv` creates a virtual environment, and `install_into` installs packages there. Both are
# several times faster if you have uv and name it, as in `make setup UV=uv`.
ifdef UV
new_venv = $(UV) venv --quiet --seed --allow-existing --python $(PYTHON) $1
install_into = $(UV) pip install --quiet --python $1
else
new_venv = $(PYTHON) -m venv $1
install_into = $1/bin/pip install --quiet --disable-pip-version-check
endif
PIP := $(call install_into,.venv)

.PHONY: failover simulate kills year fix-kills soak fuzz
.PHONY: setup setup-demo demo test lowest setup-lowest lint wheel compiled clean

setup: .venv/ready

.venv/ready: .venv/demo-ready
	$(PIP) --no-build-isolation --editable '.[dev]'
	touch $@

# This installs only the server's own dependencies. An editable install compiles nothing, so it
# needs no build tool other than setuptools.
setup-demo: .venv/demo-ready

.venv/demo-ready: pyproject.toml
	@echo "Installing Bursa into .venv."
	@$(call new_venv,.venv)
	@$(PIP) 'setuptools>=77.0.1'
	@$(PIP) --no-build-isolation --editable .
	@touch $@

# The demo uses the compiled build if `make compiled` has made one from the current source.
demo: setup-demo
	@if $(MAKE) --question .compiled/ready > /dev/null; then export PYTHONPATH=$(CURDIR)/.compiled; fi; \
	$(BIN)/bursa demo

# The tests start hundreds of processes. Without cached bytecode, each one compiles the source anew.
test lowest: export PYTHONDONTWRITEBYTECODE :=
# By default, xdist leaves the files with the fewest tests for last, and some of those are very slow.
WORKERS ?= 3
PYTEST := pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder

test: setup
	$(BIN)/$(PYTEST) $(TESTS)

# The tests again, with each dependency at the lowest version that pyproject.toml allows.
LOWEST := .venv/lowest
setup-lowest: $(LOWEST)/ready

lowest: setup-lowest
	$(LOWEST)/bin/$(PYTEST) $(TESTS)

$(LOWEST)/ready: pyproject.toml tests/deploy/lowest.py
	rm -rf $(LOWEST)
	$(call new_venv,$(LOWEST))
	$(PYTHON) -m tests.deploy.lowest > $(LOWEST)/requirements.txt
	$(call install_into,$(LOWEST)) -r $(LOWEST)/requirements.txt
	$(call install_into,$(LOWEST)) --no-build-isolation --editable .
	touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites the generated reference tables, and builds the manual into site/. A broken link fails it.
.PHONY: docs
docs: setup
	$(BIN)/python -m tools.reference
	$(BIN)/mkdocs build --strict

# `make wheel` leaves a compiled wheel in dist/, and `make compiled` also unpacks it in .compiled/.
wheel: dist/ready
compiled: .compiled/ready

dist/ready: .venv/ready $(SOURCES)
	@echo "Compiling with mypyc, which takes a minute or two."
	@rm -rf build dist && mkdir build
	@$(BIN)/python -m build --wheel --no-isolation > build/log 2>&1 || { cat build/log; exit 1; }
	@ls dist/*.whl
	@touch $@

.compiled/ready: dist/ready
	@rm -rf .compiled
	@$(PIP) --no-index --no-deps --target .compiled dist/*.whl
	@$(COMPILED) -m bursa_cli --version
	@touch $@

failover: setup
	@$(BIN)/python -m bursa_loadtest.failover

# `make upgrade` checks this checkout against each release that has specimens, or against the
# commits in FROM. `make release` only installs them. With `-j2`, two are handled at the same time.
FROM ?= $(notdir $(wildcard tests/upgrade/specimens/*))
.PHONY: release upgrade

upgrade: setup
release upgrade:
	@targets=; for name in $(FROM); do \
	    commit=$$(git rev-parse --verify --quiet --short=12 "$$name^{commit}") || \
	        { echo "FROM=$$name is not a commit of this repository"; exit 1; }; \
	    targets="$$targets $@-$$commit"; \
	done; \
	$(MAKE) --no-print-directory $${targets:?FROM names no commit}

upgrade-%: release-%
	$(BIN)/python -m tests.upgrade .releases/$*/bin/python

# A release is installed uncompiled, which is quicker and writes the same bytes. It gets the `test`
# extra so that its pytest fixtures can be listed.
release-%:
	@test -e .releases/$*/installed || { \
	    echo 'Installing $* into .releases/$*.' && \
	    rm -rf .releases/$* && $(call new_venv,.releases/$*) && mkdir .releases/$*/source && \
	    git archive $* | tar -x -C .releases/$*/source && \
	    BURSA_PLAIN=1 $(call install_into,.releases/$*) './.releases/$*/source[nats,test]' && \
	    touch .releases/$*/installed; }

SEEDS ?= 1 2000
simulate: compiled
	$(COMPILED) -m tests.simulation $(SEEDS)

KILLS ?= 100
kills: compiled
	$(COMPILED) -m tests.endurance.kills $(KILLS)

FIX_KILLS ?= 20
fix-kills: setup
	$(BIN)/python -m tests.fix.kills $(FIX_KILLS) --takeover

DAYS ?= 366
year: compiled
	$(COMPILED) -m tests.endurance.year $(DAYS) $(MARKETS)

# Checks that no naive strategy makes money. `make naive NAIVE=--help` lists the options.
.PHONY: naive
naive: compiled
	$(COMPILED) -m tests.naive $(NAIVE)

REQUESTS ?= 10000000
soak: compiled
	$(COMPILED) -m tests.endurance.soak $(REQUESTS)

# Needs the fuzz extra: .venv/bin/pip install --editable '.[fuzz]'
FUZZ_S ?= 600
fuzz: fuzz-packets fuzz-feed fuzz-journal fuzz-fix fuzz-websocket

fuzz-%: setup
	$(BIN)/python -m tests.fuzz $* $(FUZZ_S)

clean:
	rm -rf .venv .compiled .releases build dist site *.egg-info

# The peers need a C++ compiler, so they are no part of `make setup`.
.PHONY: bench
bench: .venv/peers compiled
	@$(COMPILED) -m bursa_cli bench $(BENCH)

.venv/peers: .venv/ready
	$(PIP) --editable '.[bench]'
	touch $@

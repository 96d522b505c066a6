# `make setup` downloads what most targets need. `bench`, `lowest` and `release` download more.

PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(shell find protocol client server sim loadtest bridges cli -type f -not -path '*/__pycache__/*') setup.py
# The compiled build sits beside the editable install, and wins only where it is put on the path.
COMPILED := PYTHONPATH=$(CURDIR)/.compiled $(BIN)/python

.PHONY: failover simulate kills year fix-kills soak fuzz
.PHONY: setup demo test lowest setup-lowest lint compiled clean

setup: .venv/ready

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

demo: compiled
	@$(COMPILED) -m bursa_cli demo

test: setup
	$(BIN)/pytest --numprocesses 3 --dist loadfile

# The tests again, with each dependency at the lowest version that pyproject.toml allows.
LOWEST := .venv/lowest
setup-lowest: $(LOWEST)/ready

lowest: setup-lowest
	$(LOWEST)/bin/pytest --numprocesses 3 --dist loadfile $(TESTS)

$(LOWEST)/ready: pyproject.toml tests/deploy/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) -m tests.deploy.lowest > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -r $(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --no-build-isolation --editable .
	touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

compiled: .compiled/ready

.compiled/ready: .venv/ready $(SOURCES)
	@echo "Compiling with mypyc, which takes about three minutes."
	@rm -rf .compiled build dist && mkdir build
	@$(BIN)/python -m build --wheel --no-isolation > build/log 2>&1 || { cat build/log; exit 1; }
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-index --no-deps --target .compiled dist/*.whl
	@$(COMPILED) -m bursa_cli --version
	@touch $@

failover: setup
	@$(BIN)/python -m bursa_loadtest.failover

# `make upgrade` checks this checkout against the release at FROM, which `make release` installs.
FROM ?= c8e34fe
RELEASE = .releases/$(shell git rev-parse --verify --quiet --short=12 '$(FROM)^{commit}')
.PHONY: release upgrade

upgrade: setup release
	$(BIN)/python -m tests.upgrade $(RELEASE)/bin/python

# Uncompiled, which is quicker to install and writes the same bytes.
release:
	@test $(RELEASE) != .releases/ || { echo 'FROM=$(FROM) is no commit of this repository'; exit 1; }
	@test -e $(RELEASE)/ready || { \
	    echo 'Installing $(FROM) into $(RELEASE).' && \
	    $(PYTHON) -m venv --clear $(RELEASE) && mkdir $(RELEASE)/source && \
	    git archive '$(FROM)' | tar -x -C $(RELEASE)/source && \
	    BURSA_PLAIN=1 $(RELEASE)/bin/pip install --quiet --disable-pip-version-check \
	        './$(RELEASE)/source[nats]' && \
	    touch $(RELEASE)/ready; }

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
	$(COMPILED) -m tests.endurance.year $(DAYS)

REQUESTS ?= 10000000
soak: compiled
	$(COMPILED) -m tests.endurance.soak $(REQUESTS)

# Needs the fuzz extra: .venv/bin/pip install --editable '.[fuzz]'
FUZZ_S ?= 600
fuzz: fuzz-packets fuzz-feed fuzz-journal fuzz-fix

fuzz-%: setup
	$(BIN)/python -m tests.fuzz $* $(FUZZ_S)

clean:
	rm -rf .venv .compiled .releases build dist *.egg-info

# The peers need a C++ compiler, so they are no part of `make setup`.
.PHONY: bench
bench: .venv/peers compiled
	@$(COMPILED) -m bursa_cli bench $(BENCH)

.venv/peers: .venv/ready
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	touch $@

# Each target installs what it lacks. `make demo PERGOLA_BIN=path` uses a binary that is already built,
# and so does `make dist DIST_BIN=path`.

CARGO_TARGET_DIR ?= target
PERGOLA_BIN ?= $(DEBUG_BIN)
DEBUG_BIN := $(abspath $(CARGO_TARGET_DIR))/debug/pergola
RELEASE_BIN := $(abspath $(CARGO_TARGET_DIR))/release/pergola
DIST_BIN ?= $(RELEASE_BIN)
DIST_DIR ?= dist
VENV := .venv/bin
PYTHON_PACKAGES := .venv/requirements-installed
BI_VENV := .venv-bi/bin
BI_PACKAGES := .venv-bi/requirements-installed
NODE_PACKAGES := proto-tests/node/node_modules/.package-lock.json
export CARGO_TARGET_DIR PERGOLA_BIN

.PHONY: help demo test lint test-rust test-clients test-bi bench differential soak fuzz dist check-install compiler always
.NOTPARALLEL:

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 16

demo: $(PERGOLA_BIN) ## Load a small graph and query it through psql
	@command -v psql >/dev/null || scripts/install-debian postgresql-client
	examples/demo $(PERGOLA_BIN)

test: lint test-rust test-clients ## Run the three targets below

lint: compiler $(PYTHON_PACKAGES) ## Check formatting, lints and Python's types
	cargo fmt --all --check
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	$(VENV)/ruff check
	$(VENV)/ruff format --check
	$(VENV)/mypy
	cargo clippy --locked --workspace --all-targets -- -D warnings

test-rust: compiler ## Run the crates' tests and the conformance files
	cargo test --locked --workspace

test-clients: $(PERGOLA_BIN) $(PYTHON_PACKAGES) $(NODE_PACKAGES) ## Drive the server with real clients
	@scripts/install-debian $$(sed 's/#.*//' proto-tests/debian-packages.txt)
	@command -v javac >/dev/null || scripts/install-debian default-jdk-headless
	$(VENV)/pytest $(PYTEST_ARGS)

test-bi: $(PERGOLA_BIN) $(BI_PACKAGES) ## Drive it with Superset and LibreOffice Base; SCREENSHOT=file keeps the chart
	@scripts/install-debian chromium libreoffice-base libreoffice-sdbc-postgresql python3-uno
	$(BI_VENV)/pytest --timeout 900 proto-tests/bi $(PYTEST_ARGS)

bench: $(RELEASE_BIN) $(PYTHON_PACKAGES) ## Measure beside other databases; ARGS=--help has the options
	$(VENV)/python -m pip install --quiet --disable-pip-version-check -r benches/requirements.txt
	@scripts/install-debian postgresql
	$(VENV)/python -m benches --binary $(RELEASE_BIN) $(ARGS)

differential: $(PERGOLA_BIN) $(PYTHON_PACKAGES) ## Check 20,000 random queries and writes against a referee
	PYTHONPATH=proto-tests $(VENV)/python -m differential $(ARGS)

soak: $(PERGOLA_BIN) $(PYTHON_PACKAGES) ## Run 10,000 simulated crash schedules and 200 rounds of kill -9
	PERGOLA_SCHEDULES=10000 cargo test --locked --release -p pergola-storage -- --nocapture random_schedules
	PERGOLA_SCHEDULES=10000 cargo test --locked --release -p pergola-engine memory_and_disk
	PERGOLA_KILLS=200 $(VENV)/pytest -s proto-tests/test_crashes.py

fuzz: compiler ## Fuzz each parser for ten minutes; TARGETS= and FUZZ_SECONDS= change that
	@command -v c++ >/dev/null || scripts/install-debian build-essential
	@command -v cargo-fuzz >/dev/null || cargo install --locked --debug cargo-fuzz
	fuzz/run $(TARGETS)

dist: $(DIST_BIN) ## Build a tarball and a Debian package, in dist/
	@command -v dpkg-shlibdeps >/dev/null || scripts/install-debian dpkg-dev
	packaging/build $(DIST_BIN) $(DIST_DIR)

check-install: dist ## Run the README's first example with each package, and after `cargo install`
	@command -v psql >/dev/null || scripts/install-debian postgresql-client
	packaging/check-install $(DIST_DIR)

# `cargo test` gives dependencies the features that tests ask for. Building the same way here lets
# the two share one build of DataFusion.
$(DEBUG_BIN): compiler always
	cargo build --locked --workspace --bins --test '*'

$(RELEASE_BIN): compiler always
	cargo build --locked --release -p pergola

compiler:
	@command -v cc >/dev/null || scripts/install-debian build-essential

$(PYTHON_PACKAGES): requirements.txt
	@python3 -c 'import ensurepip' 2>/dev/null || scripts/install-debian python3-venv
	test -x $(VENV)/python || python3 -m venv .venv
	$(VENV)/python -m pip install --quiet --disable-pip-version-check -r requirements.txt
	@touch $@

$(BI_PACKAGES): proto-tests/bi/requirements.txt
	@python3 -c 'import ensurepip' 2>/dev/null || scripts/install-debian python3-venv
	test -x $(BI_VENV)/python || python3 -m venv .venv-bi
	$(BI_VENV)/python -m pip install --quiet --disable-pip-version-check --no-compile -r $<
	@touch $@

$(NODE_PACKAGES): proto-tests/node/package-lock.json
	@command -v npm >/dev/null || scripts/install-debian npm
	npm ci --prefix proto-tests/node --no-audit --no-fund

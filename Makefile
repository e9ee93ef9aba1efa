# Needs only Python 3.11 or later and Rust. Everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python
# Cargo cannot reach the job server that these name, and would warn.
unexport MAKEFLAGS MFLAGS
# pip compiles no bytecode here, so Python must be free to keep that of the modules in use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: build plugin demo docs figures test test-rust test-python test-lapack lint wheels bench

$(BIN)/.ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile "pip>=25.1"
	$(BIN)/pip install --quiet --no-compile --group dev
	touch $@

# Only files are read from the packages of data, so what they depend on is not installed.
# They come after the build, in which pip would otherwise complain of that.
$(BIN)/.manual: $(BIN)/.ready | build
	$(BIN)/pip install --quiet --no-compile --group docs
	$(BIN)/pip install --quiet --no-compile --no-deps --group data
	touch $@

build: $(BIN)/.ready
	$(BIN)/maturin develop --release --locked

demo: build
	$(BIN)/palmgp demo

plugin: build
	$(BIN)/pip install --quiet --no-deps ./examples/plugin

# From nothing each time, so that the gallery shows what the code does today.
docs: build $(BIN)/.manual
	rm -rf build/site docs/gallery docs/reference
	OMP_NUM_THREADS=1 $(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site docs build/site
	$(BIN)/python docs/site/check.py build/site
	@echo "Open build/site/index.html"

# The pictures that are committed, for the tutorials and the method's page.
figures: build $(BIN)/.manual
	$(BIN)/python docs/site/figures.py

test: test-rust test-python

test-rust:
	cargo test --locked --lib

test-python: plugin $(BIN)/.manual
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

# Needs OpenBLAS. On Debian: apt-get install libopenblas-dev pkg-config
test-lapack:
	OPENBLAS_NUM_THREADS=1 cargo test --locked --lib --features lapack

lint: $(BIN)/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=python $(BIN)/lint-imports
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings

# After the build, whose compiled crates it shares.
wheels: build
	.ci/wheels

bench: build
	$(BIN)/pip install --quiet -r benches/requirements.txt
	$(BIN)/python benches/scale.py --data $(DATA)

# Builds and tests every distribution, and keeps them as artifacts. It publishes nothing.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  wheel:
    name: ${{ matrix.target }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    env:
      OMP_NUM_THREADS: "1"
      OPENBLAS_NUM_THREADS: "1"
      PYTEST_ADDOPTS: --numprocesses auto --maxprocesses 4 --dist loadgroup
    strategy:
      fail-fast: false
      matrix:
        # Each runner has its target's processor, so that the wheel can be run where it is built.
        include:
          - { target: x86_64-unknown-linux-gnu, runner: ubuntu-24.04, manylinux: "2014" }
          - { target: aarch64-unknown-linux-gnu, runner: ubuntu-24.04-arm, manylinux: "2014" }
          - { target: x86_64-unknown-linux-musl, runner: ubuntu-24.04, manylinux: musllinux_1_2 }
          - { target: aarch64-unknown-linux-musl, runner: ubuntu-24.04-arm, manylinux: musllinux_1_2 }
          - { target: x86_64-apple-darwin, runner: macos-15-intel }
          - { target: aarch64-apple-darwin, runner: macos-15 }
          - { target: x86_64-pc-windows-msvc, runner: windows-2025 }
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: ${{ matrix.manylinux }}
          args: --release --locked --out dist
      - name: Test
        if: ${{ !endsWith(matrix.target, 'musl') }}
        run: |
          python -m pip install 'pip>=25.1'
          python -m pip install --only-binary :all: --group test dist/*.whl
          python -m pip install --no-deps ./examples/plugin
          python -I .ci/smoke.py
          python -m pytest
      - name: Test on Alpine
        if: ${{ endsWith(matrix.target, 'musl') }}
        # GDAL and NetCDF have no wheels for musl, so this leaves out maps and files. The compilers
        # are for scikit-learn, which pip builds if it finds no musl wheel.
        run: |
          docker run --rm --volume "$PWD:/checkout" --workdir /checkout \
            --env OMP_NUM_THREADS --env OPENBLAS_NUM_THREADS --env PYTEST_ADDOPTS \
            python:3.13-alpine sh -ec '
              apk add --no-cache build-base
              pip install --only-binary numpy,scipy,pandas dist/*.whl ./examples/plugin \
                click hypothesis pandas pytest pytest-xdist xarray
              python -I .ci/smoke.py
              python -m pytest tests/base tests/data tests/estimators tests/experts tests/fitted \
                tests/recipes tests/storage tests/validation
            '
      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.target }}
          path: dist/*.whl
          if-no-files-found: error

  sdist:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --out dist
      - name: Smoke-test
        run: |
          python -m pip install dist/*.tar.gz
          python -I .ci/smoke.py
      - uses: actions/upload-artifact@v6
        with:
          name: sdist
          path: dist/*.tar.gz
          if-no-files-found: error

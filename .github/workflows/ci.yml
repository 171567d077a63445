name: Tests and wheels

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
      - run: .ci/run

  # These runners have no GPU, and some tests need Linux's tools.
  elsewhere:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-14, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      KGDS_SKIP_GPU_TESTS: "1"
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
      - run: >-
          cargo test --locked --features static-hdf5 --test suite --
          cross_check:: exact:: explicit:: changing:: defects:: examples:: plots:: durability::fixtures:: durability::resume::

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-14, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: rustup update stable
      - if: runner.os != 'Windows'
        run: scripts/wheel
      - if: runner.os == 'Windows'
        run: |
          python -m pip wheel --no-deps --wheel-dir target/wheels .
          python -m pip install target/wheels/*.whl pytest
          KGDS_GPU=$(cygpath -w "$(command -v kgds-gpu.exe)") python -m pytest tests/python/test_any_system.py
          python -c "import kgds; assert abs(kgds.run(form=2, p=6, backend='cpu').series.energy_error).max() < 1e-12"
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: target/wheels/*.whl

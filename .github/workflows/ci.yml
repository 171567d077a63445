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
      - uses: actions/checkout@v5
      - run: rustup update stable
      - run: .ci/run

  # Some tests need Linux's tools. These runners have Metal and WARP, which `devices --check` tries.
  elsewhere:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      KGDS_SKIP_GPU_TESTS: "1"
    steps:
      - uses: actions/checkout@v5
      - run: rustup update stable
      - run: >-
          cargo test --locked --features static-hdf5 --test suite --
          cross_check:: exact:: explicit:: changing:: defects:: examples:: plots:: durability::fixtures:: durability::resume::
      - run: cargo run --locked --features static-hdf5 -- devices --check

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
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
      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.os }}
          path: target/wheels/*.whl

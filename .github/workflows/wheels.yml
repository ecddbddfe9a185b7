name: Tests and wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  wheel:
    name: ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - {platform: linux-x86_64, runner: ubuntu-24.04}
          - {platform: linux-arm64, runner: ubuntu-24.04-arm}
          - {platform: macos-x86_64, runner: macos-15-intel}
          - {platform: macos-arm64, runner: macos-15}
          - {platform: windows-x86_64, runner: windows-2025}
          - {platform: windows-arm64, runner: windows-11-arm}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - uses: dtolnay/rust-toolchain@stable
      - name: Test the kernel
        run: cargo test --locked --target-dir "$RUNNER_TEMP/target"  # apart from the container's build
      - name: Build the abi3 wheel
        uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: "2014"
      - name: Use it in a fresh environment without Rust
        run: python scripts/check_install.py wheel --wheel dist/*.whl
      - name: Test it
        # Tests that compare with deeptime skip where it has no wheel.
        run: |
          python -m pip install "$(echo dist/*.whl)[all]" pytest hypothesis pandas
          python -m pip install --only-binary :all: deeptime || true
          python -m pytest
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.platform }}
          path: dist/*.whl

  source:
    name: sdist, git URL, oldest dependencies and manual
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # pip clones this repository
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: dtolnay/rust-toolchain@stable
      - run: python scripts/check_install.py sdist git oldest
      - run: python -m pip install ".[dev]" maturin
      - run: mkdocs build --strict
      - run: maturin sdist --out dist
      - uses: actions/upload-artifact@v4
        with:
          name: sdist
          path: dist/*.tar.gz

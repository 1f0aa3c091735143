# Builds the wheel and the command for each platform, tries them, and keeps them as artifacts. It publishes nothing.
name: Release builds

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    name: ${{ matrix.target }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 240
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-22.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-15, target: aarch64-apple-darwin }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
          - { runner: windows-2022, target: x86_64-pc-windows-msvc }
    defaults:
      run:
        shell: bash
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"

      # On Linux it builds in a container with an old C library, so that the wheel runs on old systems too.
      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          rust-toolchain: "1.95"
          manylinux: "2_28"
          args: --release --out dist
      - name: Test the wheel
        run: |
          python -m pip install dist/*.whl -r vtl-python/tests/requirements.txt
          python -m pytest

      - name: Build the command
        run: |
          rustup toolchain install 1.95 --profile minimal --target "$TARGET"
          cargo +1.95 install --locked --path vtl-cli --features cluster --target "$TARGET" --target-dir "$RUNNER_TEMP/target" --root command
      - name: Try the command
        run: command/bin/vtl test testdata/cases
      # An artifact would lose the permission to run it.
      - name: Pack the command
        run: cp LICENSE command/bin/ && tar -czf "vtl-$TARGET.tar.gz" -C command/bin .

      - uses: actions/upload-artifact@v4
        with:
          name: vtl-${{ matrix.target }}
          path: |
            dist/*.whl
            vtl-${{ matrix.target }}.tar.gz
          if-no-files-found: error

name: CI

on:
  push:
  pull_request:
  schedule:
    - cron: "17 5 * * 1" # every Monday, so that a client's new release is noticed

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          # The last one becomes `python3`. `.ci/run` finds the others, and tests them too.
          python-version: |
            3.15
            3.14
            3.13
            3.12
            3.11
      - uses: actions/setup-node@v7
        with:
          node-version: 22
      - run: bash .ci/run

  demo:
    strategy:
      fail-fast: false
      matrix:
        runner: [windows-2025, macos-15]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 10
    defaults:
      run:
        shell: bash # PowerShell expands no `*` in a program's arguments
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: python -m pip wheel --no-deps --wheel-dir dist .
      - run: python -m pip install dist/*.whl
      - run: python examples/demo.py
      - run: hmac-auth vendors

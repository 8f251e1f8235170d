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
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last one becomes `python3`. `.ci/run` finds the others, and tests them too.
          python-version: |
            3.13
            3.12
            3.11
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: bash .ci/run

# This workflow has not run yet.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm  # Debian has the programs that the tests compare with
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install ".[test]"
      - run: jaxweb doctor
      - run: jaxweb scan fu --over eps=0:5:16 --over D2=0.2:1.2:16 --engine cpu --out map.zarr
      - run: pytest -q -n auto -m "not slow" tests/maps tests/noise tests/delays tests/scans/test_scan.py

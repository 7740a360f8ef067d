name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  against-r-misaem:
    name: Everything, with R misaem from CRAN
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Install R and misaem
        run: |
          .ci/install-r
          apt-get install -y --no-install-recommends r-base-dev r-cran-abind r-cran-mvtnorm
          Rscript -e 'install.packages("misaem")'
          Rscript -e 'packageVersion("misaem")'
      - name: Run every check, and fail if a live one cannot run
        run: |
          git config --global --add safe.directory '*'
          .ci/run --require-r

  without-r:
    name: Tests and recorded parity, without R
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install -e ".[test]" && pytest -n auto
      - run: pytest validation -n auto

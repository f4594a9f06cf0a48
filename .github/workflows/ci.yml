name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # Older sanitizer libraries cannot start under the runner's wider address randomisation.
      - run: sudo sysctl vm.mmap_rnd_bits=28
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/manual

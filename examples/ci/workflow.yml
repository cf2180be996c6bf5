# Copy to .github/workflows/twin.yml. It expects checks.toml at the top of the repository, and
# rehab-twin as a Git submodule, which pins the version that the baselines were stored with.
name: Closed-loop checks

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          submodules: true
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11" # later versions compile PyBullet
          cache: pip
          cache-dependency-path: rehab-twin/pyproject.toml
      - run: pip install ./rehab-twin
      - run: twin check checks.toml --junit checks.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: checks
          path: checks.xml

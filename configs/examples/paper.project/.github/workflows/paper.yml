# Computes the results again, checks them against baseline/, and keeps the figure and the tables.
# Set the repository variable WLSRUN_SOURCE to what pip should install: a wheel, or git+URL@COMMIT.
name: paper
on: [push, pull_request]
jobs:
  paper:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.15"
      - run: pip install "${WLSRUN_SOURCE:?Set this repository variable to the wheel or repository of wlsrun}"
        env:
          WLSRUN_SOURCE: ${{ vars.WLSRUN_SOURCE }}
      - run: make check
      - run: make
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: paper
          path: |
            results/paper/figures
            results/paper/*.tex

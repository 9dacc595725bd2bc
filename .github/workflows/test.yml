name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # The tests of the tables need pdflatex. Those of the web pages use the runner's own browser.
      - run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends fonts-dejavu poppler-utils texlive-latex-base
      # This also runs `make docs`, which builds the site.
      - run: make test
      - uses: actions/upload-artifact@v7
        with:
          name: site
          path: results/site

site_name: pyomo-wdro
theme: readthedocs
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # Types are in the signatures, and blocks and estimators take their arguments through other classes.
            docstring_options: {warnings: false}
            # The estimators put their docstrings together when they are imported.
            force_inspection: true
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - index.md
  - tutorial.md
  - when-it-helps.md
  - How to:
      - embedding.md
      - scorecards.md
      - operations.md
      - two-stage.md
      - choose-radius.md
      - worst-case.md
      - solvers.md
      - scikit-learn.md
      - plots.md
      - command-line.md
      - files.md
  - Explanation:
      - formulations.md
      - performance.md
      - reproduction.md
  - Look-up:
      - reference.md
      - api.md
      - limits.md
      - development.md

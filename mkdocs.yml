site_name: pd-models
use_directory_urls: false
theme:
  name: material
  font: false
  features: [toc.integrate]
extra_css: [tables.css]
nav:
  - index.md
  - first-pd.md
  - reading-a-fit.md
  - input-tables.md
  - rating-histories.md
  - guards.md
  - few-defaults.md
  - Models:
      - scorecards.md
      - additive-prior.md
      - obligor-models.md
      - cohort-models.md
      - curves.md
      - migration.md
      - lifetime.md
      - out-of-time.md
  - comparing.md
  - deployment.md
  - monitoring.md
  - provisions.md
  - stress-tests.md
  - risk.md
  - samplers.md
  - delayed-rejection.md
  - files.md
  - command-line.md
  - benchmarks.md
  - papers.md
  - architecture.md
  - compiler.md
  - api.md
validation:
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            show_source: false
            show_bases: false
            show_root_heading: true
            heading_level: 3
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]

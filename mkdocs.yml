# `make docs` builds the manual into site/. Pages are named by their path in the repository: see docs/site_hooks.py.
site_name: ecgdl
strict: true
use_directory_urls: false  # so that the site also opens from disk
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/

nav:
  - Overview: README.md
  - Tutorials:
      - docs/guide.md
      - docs/paper.md
  - Guides:
      - docs/benchmarks.md
      - docs/own-data.md
      - docs/labels.md
      - docs/extending.md
      - docs/other-frameworks.md
      - docs/external.md
      - docs/subgroups.md
      - docs/calibration.md
      - docs/encoders.md
      - docs/looking.md
      - docs/tuning.md
      - docs/noise.md
      - docs/predict.md
      - docs/saved-models.md
      - docs/scoring.md
      - docs/python.md
      - docs/large-studies.md
  - Reference:
      - docs/glossary.md
      - docs/configs.md
      - docs/datasets.md
      - docs/files.md
      - docs/segments.md
      - docs/models.md
      - docs/training.md
      - docs/evaluation.md
      - docs/statistics.md
      - docs/results.md
      - docs/run-folder.md
      - docs/measurements.md
  - results_tables/README.md
  - docs/development.md
  # The Python reference follows. It is generated.

# Under `strict`, each warning fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # it would come from another host
  features: [content.code.copy, navigation.footer]

extra_css: [docs/assets/site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

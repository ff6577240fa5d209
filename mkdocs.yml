# `make docs` builds the manual into site/. Pages are named by their path in the repository: see docs/site_hooks.py.
site_name: ecgdl
strict: true
use_directory_urls: false  # so that the site also opens from disk
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/

nav:
  - Start:
      - README.md
      - docs/benchmarks.md
      - docs/guide.md
      - docs/glossary.md
      - docs/configs.md
      - results_tables/README.md
  - Data:
      - docs/datasets.md
      - docs/own-data.md
      - docs/files.md
      - docs/collections.md
      - docs/labels.md
      - docs/preprocessing.md
      - docs/segments.md
      - docs/detection.md
  - Models:
      - docs/models.md
      - docs/contextnet.md
      - docs/training.md
      - docs/tuning.md
      - docs/fine-tuning.md
      - docs/predict.md
      - docs/holter.md
      - docs/export.md
  - Scores:
      - docs/evaluation.md
      - docs/results.md
      - docs/statistics.md
      - docs/noise.md
      - docs/baselines.md
      - docs/challenges.md
      - docs/ec57.md
      - docs/ptbxl.md
  - Your own code:
      - docs/python.md
      - docs/notebooks.md
      - docs/extending.md
      - docs/other-frameworks.md
      - docs/own-models.md
  - Large studies:
      - docs/run-folder.md
      - docs/speed.md
      - docs/cache.md
      - docs/cluster.md
      - docs/tracking.md
  - docs/development.md
  # The reference follows. It is generated.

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

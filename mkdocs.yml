# `make docs` builds this site into site/.
site_name: ckmeans-spark
site_description: K-means with guaranteed cluster sizes, on Apache Spark and on arrays
use_directory_urls: false  # The pages then link to each other when opened as files.
dev_addr: 127.0.0.1:8000

theme:
  name: material
  font: false  # The reader's own fonts, so that a page loads nothing from another host.
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Overview: README.md
  - Getting started:
      - Tutorial: tutorial.md
      - From k-means-constrained: from-k-means-constrained.md
      - From MLlib: from-mllib.md
  - Guide:
      - One model everywhere: models.md
      - Constraints: constraints.md
      - Groups that are alike: alike.md
      - Input formats: inputs.md
      - Maps: maps.md
      - Recipes: recipes.md
      - Finding good clusters: search.md
      - Distances: distances.md
      - Memberships and comparing: fuzzy.md
      - Deployment: deployment.md
  - Reference:
      - Settings and limits: reference.md
      - Command line: command-line.md
      - Python API: api.md
      - Stored formats: formats.md
      - Changelog: CHANGELOG.md
  - Inside:
      - Algorithm: algorithm.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Contributing: CONTRIBUTING.md

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # The Spark stages get their Params, signatures and docstrings when they are imported.
            force_inspection: true
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

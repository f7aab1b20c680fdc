site_name: fogcast
site_description: Plan pipelines on small, unequal clusters, with a promise at a stated risk
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]

theme:
  name: material
  font: false  # The site loads nothing from other hosts.
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight]
  palette:
    primary: blue grey

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            extensions: [docs/field_comments.py]
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            line_length: 80
            members_order: [__all__, source]
            merge_init_into_class: true
            preload_modules: [offload]
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/own-log.md
      - tutorials/own-commands.md
      - tutorials/simulate.md
      - tutorials/own-strategy.md
      - tutorials/optimizer.md
  - gallery.md
  - troubleshooting.md
  - glossary.md
  - Manual:
      - commands.md
      - files.md
      - forecasting.md
      - planning.md
      - execution.md
      - simulator.md
      - strategies.md
      - design.md
      - model.md
      - curves.md
      - studies.md
  - Results:
      - Overview: results.md
      - results/promise.md
      - results/testbeds.md
      - results/drift.md
      - results/traces.md
      - results/execution.md
      - results/design.md
      - results/planning.md
      - results/simulator.md
      - results/waiting.md
      - results/sampler.md
      - results/numerical.md
      - results/case-studies.md
      - results/curves.md
      - results/factorial.md
      - results/data.md
  - API reference:
      - api/offload.md
      - api/strategies.md
      - api/sim.md
      - api/bsmrmr.md
  - Development:
      - CONTRIBUTING.md
      - development.md

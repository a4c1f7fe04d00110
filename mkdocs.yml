site_name: jaxweb
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_", "!^tree_"]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
nav:
  - Start:
      - index.md
      - tutorial.md
      - terms.md
      - other-tools.md
      - gallery.md
  - Models:
      - models.md
      - hybrid.md
      - files.md
  - Maps:
      - scans.md
      - observing.md
      - attractors.md
      - regimes.md
      - explore.md
      - results.md
  - Exact points and curves:
      - bifurcations.md
      - gradients.md
      - fitting.md
  - Hardware:
      - gpus.md
      - clusters.md
      - performance.md
  - Reference:
      - reference.md
      - api.md
      - methods.md
      - architecture.md
      - changelog.md

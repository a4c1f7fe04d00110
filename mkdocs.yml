site_name: jaxweb
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
extra_css: [site.css]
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
  - Tutorial:
      - index.md
      - tutorial.md
      - gallery.md
      - other-tools.md
  - How to write a model:
      - models.md
      - hybrid.md
      - maps.md
      - noise.md
      - delays.md
      - files.md
  - How to study a model:
      - scans.md
      - observing.md
      - attractors.md
      - bifurcations.md
      - gradients.md
      - fitting.md
      - explore.md
      - gpus.md
      - clusters.md
  - Explanation:
      - regimes.md
      - methods.md
      - performance.md
      - architecture.md
  - Reference:
      - terms.md
      - reference.md
      - api.md
      - results.md
      - verdict-rules.md
      - bifurcation-kinds.md
      - xppaut.md
      - references.md
      - contributing.md
      - changelog.md

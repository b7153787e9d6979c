site_name: beamkit
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            docstring_options: { warn_unknown_params: false }
hooks: [docs/hooks.py]
exclude_docs: "*.py*"
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Start:
      - tutorial.md
      - explorer.md
      - labs.md
  - Ask for a design:
      - channel-files.md
      - goals.md
      - objectives.md
      - uncertainty.md
      - overload.md
      - mimo.md
      - bands.md
      - mcs.md
  - Fit your transmitter:
      - patterns.md
      - antennas.md
      - pattern-files.md
      - hardware.md
  - Run a study:
      - plots.md
      - batches.md
      - sionna.md
      - gradients.md
      - methods.md
      - global-search.md
  - Reference:
      - conventions.md
      - combinations.md
      - scenarios.md
      - cli.md
      - saved-designs.md
      - reference.md
      - formulation.md
      - performance.md
      - papers.md
      - architecture.md

site_name: dspjax
site_description: Bayesian time series in JAX, with dynamic shrinkage processes

nav:
  - Start: index.md
  - Questions:
      - What comes next?: forecast.md
      - When did it change?: changes.md
      - What did an intervention do?: impact.md
      - How does an effect vary?: regression.md
      - What do related series teach each other?: panels.md
      - How do series move together?: several-series.md
  - Tasks:
      - Read a file or a frame: data.md
      - Use the command line: command-line.md
      - Diagnose and save a fit: diagnostics.md
      - Many series and devices: many-series.md
      - Run on a GPU: gpu.md
      - Put our steps in your model: composing.md
      - Extend dspjax: extending.md
      - The architecture: architecture.md
      - Come from Prophet or R: migrating.md
  - Maths:
      - Models, priors and noises: models.md
      - The sampler: sampler.md
  - Evidence:
      - Accuracy: accuracy.md
      - Performance: performance.md
      - The paper's studies: studies.md
  - Reference:
      - Every name: reference.md
      - The saved format: saved-format.md

theme:
  name: material
  font: false  # The site loads nothing from the network.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [theme/style.css]
hooks: [docs/theme/hooks.py]
exclude_docs: |
  theme/*.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search:
      separator: '[\s\-,:.()\[\]="]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/options.py]
            docstring_style: google
            docstring_section_style: list
            # Docstrings describe only the arguments and results whose names do not say enough.
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            heading_level: 3
            line_length: 90
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

site_name: jaxtremes
site_description: Multivariate extreme-value statistics in JAX
strict: true
# Plain file names let the built site be read from disk, with no server.
use_directory_urls: false
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]

nav:
  - Home: index.md
  - Choosing a model: choosing.md
  - Data:
      - The command: command.md
      - The analysis in Python: analyze.md
      - Joint events: joint-events.md
      - Seasons and trends: change.md
      - Files: files.md
      - Data sets: datasets.md
      - Time series: series.md
      - Grids: grids.md
  - Models:
      - Margins: margins.md
      - Covariates: covariates.md
      - Short records: short-records.md
      - Dependence models: models.md
      - Copulas: copulas.md
      - Conditional extremes: conditional.md
      - Space and time: space-time.md
      - Pareto limits: pareto.md
      - The TPDM: tpdm.md
      - Structure: structure.md
      - Extremal graphs: graphs.md
      - Extremes in a time series: tail-series.md
      - Adding a family: extending.md
  - Inference:
      - Fitting: fitting.md
      - Posteriors: bayes.md
      - Design values: design-values.md
      - Plots: plots.md
      - Your own gradient loop: gradients.md
      - Devices and large jobs: scale.md
  - Background:
      - Coming from R: from-r.md
      - Departures from the papers: departures.md
      - Accuracy and limits: accuracy.md
      - The tools at their defaults: defaults.md
      - Speed: speed.md
  - Reference:
      - Conventions: reference/index.md
      - Data: reference/data.md
      - Margins: reference/margins.md
      - Dependence models: reference/models.md
      - Pareto limits: reference/pareto.md
      - Summaries: reference/summaries.md
      - Structure: reference/structure.md
      - Graphs: reference/graphs.md
      - Inference: reference/inference.md
      - Plots: reference/plots.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/hooks.py]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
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
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/hooks.py]
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

site_name: jaxtremes
site_description: Multivariate extreme-value statistics in JAX
strict: true
# Plain file names let the built site be read from disk, with no server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra_css: [style.css]

nav:
  - Home: index.md
  - Tutorials:
      - One river's 100-year flood: notebooks/tutorials/flood.md
      - Waves and surge: notebooks/tutorials/coast.md
      - A network of gauges: notebooks/tutorials/gauges.md
      - Portfolio losses: notebooks/tutorials/losses.md
      - A warming climate on a grid: notebooks/tutorials/warming.md
      - A posterior: notebooks/tutorials/posterior.md
      - Your own model under optax: notebooks/tutorials/optax.md
  - Guides:
      - Get an answer:
          - Analyse a file: command.md
          - Analyse data in Python: analyze.md
          - Seasons and trends: change.md
          - Read a file: files.md
          - Load a public data set: datasets.md
      - One variable:
          - Return levels from one record: series.md
          - Thresholds and tails: margins.md
          - Short records: short-records.md
          - Grids: grids.md
          - Forecast extremes: tail-series.md
      - Fit a model:
          - Choosing a model: choosing.md
          - Fit a model: fitting.md
          - Design values: design-values.md
          - Covariates: covariates.md
          - Conditional extremes: conditional.md
          - Posteriors: bayes.md
      - Many variables:
          - Dependence without a model: tpdm.md
          - Patterns, clusters and prediction: structure.md
          - Extremal graphs: graphs.md
          - Space and time: space-time.md
      - For programmers:
          - Your own gradient loop: gradients.md
          - Adding a family: extending.md
          - Devices and large jobs: scale.md
          - Coming from R: from-r.md
  - Gallery: notebooks/gallery.md
  - Methods:
      - How it works:
          - The analysis: methods/analysis.md
          - Joint events: joint-events.md
          - Reading files: methods/reading.md
          - Fits: methods/fitting.md
          - Seasons and trends: methods/covariates.md
          - Short records: methods/short-records.md
          - Grids: methods/grids.md
          - Design values: methods/design-values.md
          - Conditional extremes: methods/conditional.md
          - Posteriors: methods/posteriors.md
          - Gradients: methods/gradients.md
          - The TPDM and its tools: methods/structure.md
      - The families:
          - Dependence models: models.md
          - Copulas: copulas.md
          - Pareto limits: pareto.md
      - Evidence:
          - Accuracy: accuracy.md
          - The tools at their defaults: defaults.md
          - Speed: speed.md
      - The papers:
          - Departures from the papers: departures.md
          - Bacro et al.: notebooks/bacro.md
          - Cooley and Thibaud: notebooks/cooley_thibaud.md
          - Ho and Dombry: notebooks/ho_dombry.md
          - Pawley: notebooks/pawley.md
          - Wan: notebooks/wan.md
      - More notebooks:
          - A fit beside its truth: notebooks/quick_start.md
          - A joint posterior: notebooks/bayes.md
          - A grid beside its truth: notebooks/grid.md
  - Glossary: glossary.md
  - Reference:
      - Conventions: reference/index.md
      - The command: reference/command.md
      - File formats: reference/files.md
      - Covariates: reference/covariates.md
      - Grids: reference/grids.md
      - Posteriors: reference/posteriors.md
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
  - attr_list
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

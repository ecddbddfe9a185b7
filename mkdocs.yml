site_name: pmmhmm
site_description: Metastable states and rates from simulations and single-molecule traces
use_directory_urls: false  # so that links work in pages opened from the disk

theme:
  name: readthedocs
  highlightjs: false  # it would need the network; Pygments colours the code instead
extra_css: [site.css]

nav:
  - Overview: index.md
  - Start:
      - Install: install.md
      - "Tutorial: FRET": tutorial-fret.md
      - "Tutorial: ion channels": tutorial-ion-channels.md
      - "Tutorial: optical tweezers": tutorial-single-molecule.md
      - "Tutorial: simulations": tutorial-simulations.md
      - The report and its verdict: report.md
      - From deeptime and PyEMMA: from-deeptime.md
  - Your data:
      - Loading data: inputs.md
      - File formats: formats.md
      - Coordinates: coordinates.md
      - Corrections: corrections.md
      - From a signal to labels: signals-to-labels.md
  - Models:
      - Rates on a scheme: rates.md
      - Fitting at a lag: fitting.md
      - Choosing and validating: validation.md
      - Error bars: uncertainty.md
      - Analysing a model: analysis.md
      - Plots: plots.md
      - Running on a cluster: cluster.md
  - Reference:
      - Python: reference.md
      - The command line: cli.md
      - The model file: model-file.md
      - Performance: performance.md
  - Methods:
      - The fit at a lag: method.md
      - Rates: method-rates.md
      - Corrections: method-corrections.md
      - Validation: method-validation.md
      - Error bars: method-error-bars.md
      - Kinetics: method-kinetics.md
  - The code:
      - Architecture: architecture.md
      - The kernel: kernel.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false  # read the source, so that the kernel need not be built
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false  # the signatures have them
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

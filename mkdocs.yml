site_name: globalopt
use_directory_urls: false  # so that it also works from disk

theme:
  name: material
  font: false  # nothing is loaded from the internet
  features: [navigation.sections, navigation.indexes, content.code.copy]

markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, toc: {permalink: true}]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}  # tests/test_docstrings.py checks them
            heading_level: 3
            merge_init_into_class: true
            show_root_toc_entry: false
            show_source: false
            filters: public

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - tutorial.md
  - How-to guides:
      - choosing-a-method.md
      - wrapping-your-solver.md
      - dakota.md
      - openmdao.md
      - fitting-in.md
      - objectives.md
      - fidelities.md
      - conditions.md
      - exploring.md
      - noise.md
      - clusters.md
      - batch-systems.md
      - steering.md
      - watching-and-reports.md
      - state-models.md
  - Reference:
      - study-files.md
      - api.md
      - reference.md
      - Methods:
          - default-search.md
          - refiners.md
          - population-searches.md
          - surrogates.md
          - one-shot.md
      - Solvers:
          - airfoils.md
          - potential-flow.md
          - euler-flow.md
          - mesh-adaptation.md
          - time-marching.md
          - viscous-flow.md
          - inverse-design.md
          - blade-stability.md
          - papers.md
      - architecture.md
  - Benchmarks and validation:
      - benchmarks/index.md
      - benchmarks/search.md
      - benchmarks/default-search.md
      - benchmarks/objectives.md
      - benchmarks/fidelities.md
      - benchmarks/known-constraints.md
      - benchmarks/refiners.md
      - benchmarks/population-searches.md
      - benchmarks/one-shot.md
      - benchmarks/sobol-indices.md
      - benchmarks/openmdao.md
      - benchmarks/workers.md
      - benchmarks/kills.md
      - benchmarks/potential-flow.md
      - benchmarks/euler-flow.md
      - benchmarks/mesh-adaptation.md
      - benchmarks/time-marching.md
      - benchmarks/viscous-flow.md
      - benchmarks/solver-speed.md
      - benchmarks/blade-stability.md
      - benchmarks/papers.md

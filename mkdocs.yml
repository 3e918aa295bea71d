site_name: chemostat
site_description: Continuous cultures of microbes, from the classic ODE to individual cells
use_directory_urls: false  # so that the built site also reads from a disk

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from the network
  navigation_depth: 2

nav:
  - Home: index.md
  - Simulating:
      - tutorial.md
      - models.md
      - cultures.md
      - results.md
      - operating.md
      - metabolism.md
      - invasion.md
      - mutation.md
  - Analysing:
      - analysis.md
      - washout.md
  - Fitting:
      - measurements.md
      - fitting.md
      - sizes.md
  - Commands and files:
      - commands.md
      - scenarios.md
      - files.md
      - clusters.md
  - Extending:
      - kinetics.md
      - new-models.md
      - embedding.md
  - Background:
      - paper.md
      - numerics.md
      - events.md
      - fit-methods.md
      - benchmarks.md
      - architecture.md
      - wheels.md
  - reference.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            inherited_members: false
            filters: ["!^_", "^__call__$"]

# Zensical's settings. `make docs` builds the manual into site/, which loads nothing from the network.
site_name: wnv-env
site_description: Reinforcement-learning environments for wireless network slicing markets
use_directory_urls: false  # so that the pages also open as files
docs_dir: build/docs  # written by docs/gather.py

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - environments.md
      - scenarios.md
      - measurements.md
      - evaluation.md
      - training.md
      - pg.md
      - experiments.md
      - libraries.md
      - watching.md
      - command.md
  - Markets:
      - kelly: markets/kelly.md
      - auction: markets/auction.md
      - stackelberg: markets/stackelberg.md
      - trilevel: markets/trilevel.md
      - exchange: markets/exchange.md
      - queues: markets/queues.md
  - Results:
      - benchmark.md
      - reproduction.md
      - speed.md
  - Development:
      - extending.md
      - contributing.md
  - API reference:
      - api/wnv_env.md
      - api/wnv_baselines.md
      - api/wnv_training.md
      - api/markets.md

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - sane_lists
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, training]
          options:
            allow_inspection: false  # read the source and import nothing, so torch is not needed
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

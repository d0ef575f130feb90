site_name: dpoem
site_description: Optimization from function values alone, among agents that keep their data
use_directory_urls: false # so that site/index.html opens without a server
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /repository/
hooks: [docs/outside_links.py]
watch: [README.md, conf, src]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [wide.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false

nav:
  - Manual: README.md
  - Overview and installation: repository/README.md
  - Tutorials:
      - The paper's figure: tutorials/paper.md
      - A calibration at four sites: tutorials/calibration.md
      - A new method: tutorials/method.md
  - Solve your problem:
      - solve/methods.md
      - solve/api.md
      - solve/least-squares.md
      - solve/portfolio.md
      - solve/simulators.md
      - solve/programs.md
      - solve/trials.md
      - solve/relay.md
      - solve/fit.md
      - solve/dpoem-plus.md
      - solve/sites.md
      - solve/sites-it.md
  - Run experiments:
      - experiment/configuration.md
      - experiment/outputs.md
      - experiment/data.md
      - experiment/problems.md
      - experiment/networks.md
      - experiment/distributed.md
      - experiment/python.md
  - Compare methods:
      - compare/own-method.md
      - compare/benchmark.md
      - compare/paper-section.md
      - compare/tuning.md
      - compare/baselines.md
  - The paper:
      - paper/reproduction.md
      - paper/audit.md
  - Reference:
      - reference/api.md
      - Config keys: repository/conf.md
      - reference/methods.md
      - reference/relay.md
      - reference/portfolio.md
      - reference/fit.md
      - reference/networks.md
      - reference/files.md
      - reference/performance.md
      - limits.md
      - architecture.md

site_name: polars-seqmine
theme:
  name: readthedocs
  highlightjs: false  # so that the pages load nothing from elsewhere
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/signatures.py]
            filters: ['!^_']
            force_inspection: true  # so that aliases and defaults show their values
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Discover:
      - summaries.md
      - patterns.md
      - rules.md
      - contrast.md
      - traces.md
  - Ask:
      - questions.md
      - matches.md
      - funnels.md
      - expressions.md
  - Map and draw:
      - journeys.md
      - charts.md
  - Bring your data:
      - input.md
      - files.md
  - Large and live data:
      - scale.md
      - sampling.md
      - streams.md
      - states.md
  - In pipelines:
      - sql.md
      - jobs.md
      - deploying.md
  - Worked examples:
      - shoppers.md
      - hospital.md
      - website.md
  - Look-up:
      - reference.md
      - guarantees.md
      - benchmarks.md
      - papers.md
      - architecture.md
      - development.md

journeys:
  target: dev
  outputs:
    dev:
      type: duckdb
      path: journeys.duckdb
      threads: 4
      plugins:
        - module: polars_seqmine.dbt

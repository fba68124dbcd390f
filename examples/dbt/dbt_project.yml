name: journeys
profile: journeys
models:
  journeys:
    +materialized: table  # a view would need the macros whenever it is read

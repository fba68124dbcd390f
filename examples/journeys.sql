-- The journeys that end at a page, and how many visitors make each within one visit.
--
--   python -c "import polars_seqmine as sm; sm.datasets.shop().write_parquet('clicks.parquet')"
--   seqmine sql examples/journeys.sql --set clicks=clicks.parquet --set goal=pay

CREATE TEMP TABLE clicks AS FROM read_parquet($clicks);

CREATE TEMP TABLE journeys AS
FROM seq_prefixspan('clicks', id, time, item,
    last_item := $goal, min_length := 3, kind := 'closed', top_k := 10);

CREATE TEMP VIEW visits AS FROM seq_sessionize('clicks', id, time, max_gap := INTERVAL 30 MINUTE);

SELECT seq_format(pattern) AS journey, journeys.count AS visitors, quick.count AS in_one_visit
FROM journeys
JOIN seq_count('visits', (id, session), time, item, patterns := 'journeys') AS quick USING (pattern)
ORDER BY visitors DESC;

COPY journeys TO 'journeys.parquet';

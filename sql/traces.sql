-- The Δ-edges and exact traces of Campagna and Pagh, for any DuckDB:
--
--   .read sql/events.sql
--   .read sql/runs.sql
--   .read sql/traces.sql
--   FROM seq_dag('readings', tag, ts, reader, max_gap := INTERVAL 20 MINUTE);
--   FROM seq_traces('readings', tag, ts, reader, max_gap := '20m', max_length := 5, top_k := 10);
--
-- The Python package has macros of the same names, with more options and a search that prunes.

-- The latest tick that is at most the gap after a given tick. With floats, the sum can be one step
-- off from what the subtraction says.
CREATE OR REPLACE TEMP MACRO _seq_float_reach(tick, gap, up) AS CASE
    WHEN nextafter(tick + gap, up) - tick <= gap THEN nextafter(tick + gap, up)
    WHEN isinf(tick) OR tick + gap - tick <= gap THEN tick + gap
    ELSE nextafter(tick + gap, -up)
END;

CREATE OR REPLACE TEMP MACRO _seq_reach
    (tick HUGEINT, gap) AS tick + gap,
    (tick FLOAT, gap) AS _seq_float_reach(tick, gap, 'inf'::FLOAT),
    (tick DOUBLE, gap) AS _seq_float_reach(tick, gap, 'inf'::DOUBLE);

-- The table that runs.sql starts from. `_row` is the source's row, and `row_number` the event's.
CREATE OR REPLACE TEMP MACRO _seq_graph(source, id, time, item, "order", time_end, max_gap) AS TABLE
WITH _seq_named AS MATERIALIZED (
    SELECT row_number() OVER () - 1 AS _seq_row, id AS _seq_id, time AS _seq_time, item AS _seq_item,
        "order" AS _seq_order, time_end AS _seq_end,
        _seq_has_id(id) AND item IS NOT NULL AS _seq_is_whole
    FROM query_table(source)
    WHERE (
        SELECT _seq_checked(['id', 'time', 'item', 'order', 'time_end'],
            list({'name': column_name, 'type': column_type}))
        FROM (DESCRIBE SELECT id, time, item, "order", time_end, * FROM query_table(source))
    ) IS NOT NULL
),
_seq_timed AS (
    SELECT _row, _id, _order, _label, _basket, _seq_time_or(_seq_end, _start) AS _end, _start
    FROM (
        SELECT *, _seq_time_or(_time, dense_rank() OVER (PARTITION BY _id ORDER BY _row ASC)) AS _start
        FROM _seq_events('_seq_named', _seq_id, _seq_time, _seq_item, _seq_order)
        WHERE _label IS NOT NULL
    ) JOIN _seq_named ON _seq_row = _row
    WHERE _seq_is_whole
)
SELECT row_number() OVER (ORDER BY _row ASC, _label ASC) AS row_number, _row, typeof(_basket) AS _type,
    _id AS id, _label AS item, _seq_ticks(_start) AS time, _order AS tie,
    CASE WHEN _end < _start THEN error('Row ' || _row || ' ends before it starts.')
        ELSE _seq_ticks(_end) END AS time_end,
    _seq_reach(_seq_ticks(_end), _seq_gap(max_gap, _start)) AS reach
FROM _seq_timed
WHERE _seq_ticks(_end) IS NOT NULL;

-- A row per edge: `source` and `target`, row numbers from 0. An edge leads to each later event of
-- the same id that has another item and starts at most `max_gap` after this one ends.
CREATE OR REPLACE TEMP MACRO seq_dag(
    source, id, time, item, "order" := NULL, time_end := NULL, max_gap := NULL
) AS TABLE
WITH _seq_vertices AS MATERIALIZED (
    SELECT * REPLACE (
        CASE WHEN _type LIKE '%]' THEN error('Edges link rows, so a row cannot be a basket.')
        ELSE _row END AS row_number
    ) FROM _seq_graph(source, id, time, item, "order", time_end, max_gap)
),
_seq_all_runs AS MATERIALIZED (FROM _seq_runs('_seq_vertices'))
SELECT _seq_edge.source::UINTEGER AS source, _seq_edge.target::UINTEGER AS target
FROM _seq_edges('_seq_all_runs') AS _seq_edge
ORDER BY ALL ASC;

-- A row per trace: `trace`, `length`, and `count`, the number of paths with those items.
--
-- Paths with the same trace and last vertex are merged at each length, so none is listed.
CREATE OR REPLACE TEMP MACRO seq_traces(
    source, id, time, item, "order" := NULL, time_end := NULL, max_gap := NULL, max_length := NULL,
    min_length := 1, min_count := NULL, min_frequency := NULL, top_k := NULL
) AS TABLE
WITH RECURSIVE _seq_vertices AS MATERIALIZED (
    FROM _seq_graph(source, id, time, item, "order", time_end, max_gap)
),
_seq_all_runs AS MATERIALIZED (FROM _seq_runs('_seq_vertices')),
_seq_steps AS MATERIALIZED (
    SELECT _seq_edge.source AS _from, _seq_edge.target AS _to, _seq_all_runs.item AS _label
    FROM _seq_edges('_seq_all_runs') AS _seq_edge
    JOIN _seq_all_runs ON _seq_all_runs.row_number = _seq_edge.target
),
_seq_paths(_last, _trace, _paths) AS (
    SELECT _seq_all_runs.row_number, [_seq_all_runs.item], 1::HUGEINT FROM _seq_all_runs
    UNION ALL
    SELECT _to, list_append(_trace, _label), sum(_paths)
    FROM _seq_paths JOIN _seq_steps ON _from = _last
    WHERE len(_trace) < max_length
    GROUP BY ALL
),
_seq_counts AS (
    SELECT _trace, sum(_paths) AS _count, sum(sum(_paths)) OVER () AS _total
    FROM _seq_paths GROUP BY _trace
)
SELECT _trace AS trace, len(_trace)::UINTEGER AS length, _count::BIGINT AS count
FROM _seq_counts
WHERE CASE WHEN max_length IS NULL OR coalesce(min_count, min_frequency, top_k) IS NULL
    THEN error('Give max_length, and one of top_k, min_count and min_frequency.')
    ELSE len(_trace) >= min_length AND _count >= coalesce(min_count, 1)
        AND _count::DOUBLE / _total >= coalesce(min_frequency, 0)::DOUBLE END
ORDER BY _count DESC, len(_trace) ASC, _trace ASC
LIMIT top_k;

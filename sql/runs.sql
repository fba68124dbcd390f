-- The Δ-graph of Campagna and Pagh, "On Finding Frequent Patterns in Event Sequences", for
-- the macros of traces.sql.
--
-- `events` names a table with these columns, of which only `tie` may be null:
--   row_number      the row's number in the user's table
--   id, item        who and what
--   time, tie       when it starts; `tie` orders the steps that share a time
--   time_end        when it ends
--   reach           the latest time at which a successor may start

-- A row per vertex, numbered from 0 in the order (id, time, tie, item). Its successors are the
-- vertices from `run_start` up to but not including `run_stop` that have another item.
--
-- Each vertex leaves three marks on its id's timeline: where it starts, ends and stops reaching.
-- The number of starts up to each mark is then all there is to know. That takes one sort, however
-- long an id is, where a RANGE frame or a self-join would be quadratic.
CREATE OR REPLACE TEMP MACRO _seq_runs(events) AS TABLE
WITH vertices AS MATERIALIZED (
    SELECT id, time, tie, item,
        min(row_number) AS row_number, max(time_end) AS time_end, max(reach) AS reach
    FROM query_table(events)
    GROUP BY ALL
),
marks AS (
    SELECT id, time, false AS after_ties, tie, 0::TINYINT AS kind, item, row_number FROM vertices
    UNION ALL SELECT id, time_end, false, tie, 1::TINYINT, item, row_number FROM vertices
    UNION ALL SELECT id, reach, true, tie, 2::TINYINT, item, row_number FROM vertices
),
counted AS (
    SELECT row_number, item, kind,
        -- A sum, because count(*) FILTER is quadratic in a window.
        sum((kind = 0)::INTEGER) OVER (
            ORDER BY id ASC, time ASC, after_ties ASC, tie ASC NULLS LAST, kind ASC, item ASC
            ROWS UNBOUNDED PRECEDING
        )::BIGINT AS starts
    FROM marks
)
SELECT min(starts) - 1 AS vertex, row_number, item,
    sum(starts) FILTER (kind = 1)::BIGINT AS run_start, max(starts) AS run_stop
FROM counted
GROUP BY row_number, item;

-- A row per edge, between row numbers, from a table that `_seq_runs` gave.
--
-- Runs are unrolled a stretch of equal items at a time, so that a long stretch of the source's
-- own item costs one row and not one for each of its vertices.
CREATE OR REPLACE TEMP MACRO _seq_edges(runs) AS TABLE
WITH changes AS (
    SELECT *, item IS DISTINCT FROM lag(item) OVER (ORDER BY vertex ASC) AS changed
    FROM query_table(runs)
),
vertices AS MATERIALIZED (
    SELECT *, sum(changed::INTEGER) OVER (ORDER BY vertex ASC ROWS UNBOUNDED PRECEDING)::BIGINT AS stretch
    FROM changes
),
stretches AS (
    SELECT stretch, item, min(vertex) AS low, max(vertex) + 1 AS high FROM vertices GROUP BY ALL
),
crossed AS (
    SELECT v.row_number, v.item, v.run_start, v.run_stop,
        unnest(range(head.stretch, tail.stretch + 1)) AS stretch
    FROM vertices v
    JOIN vertices head ON head.vertex = v.run_start
    JOIN vertices tail ON tail.vertex = v.run_stop - 1
    WHERE v.run_start < v.run_stop
),
pairs AS (
    SELECT c.row_number, unnest(range(greatest(low, run_start), least(high, run_stop))) AS vertex
    FROM crossed c JOIN stretches s USING (stretch)
    WHERE c.item <> s.item
)
SELECT p.row_number AS source, v.row_number AS target FROM pairs p JOIN vertices v USING (vertex);

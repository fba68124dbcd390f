-- Sequences and sessions, for any DuckDB:
--
--   .read sql/events.sql
--   FROM seq_sequences('clicks', "user", ts, page);
--   FROM seq_sessionize('clicks', "user", ts, max_gap := INTERVAL 30 MINUTE);
--
-- Names that start with `_` are internal. A parameter hides a column of its name, so the columns
-- inside a macro start with `_` too.

-- A time as a number, which is exact and cannot overflow: temporal types count nanoseconds.
CREATE OR REPLACE TEMP MACRO _seq_ticks
    (t HUGEINT) AS t::HUGEINT,
    (t DOUBLE) AS nullif(t::DOUBLE, 'NaN'),
    (t DATE) AS (t - DATE '1970-01-01')::HUGEINT * 86_400_000_000_000,
    (t TIMESTAMP) AS epoch_us(t)::HUGEINT * 1000,
    (t TIMESTAMP_NS) AS epoch_ns(t)::HUGEINT,
    (t TIMESTAMPTZ) AS epoch_us(t)::HUGEINT * 1000,
    (t TIME) AS epoch_ns(t)::HUGEINT,
    (t INTERVAL) AS CASE WHEN year(t) <> 0 OR month(t) <> 0
        THEN error('A month is no fixed span of time. Write INTERVAL 30 DAY.')
        ELSE epoch_us(t)::HUGEINT * 1000 END,
    (t) AS error('Time is ' || typeof(t) || ', not a number or a temporal type. Cast it, as in '
        || 'ts::TIMESTAMP, and name a column without single quotes.')::HUGEINT;

CREATE OR REPLACE TEMP MACRO _seq_is_temporal(t) AS
    typeof(t) LIKE 'TIME%' OR typeof(t) IN ('DATE', 'INTERVAL');

CREATE OR REPLACE TEMP MACRO _seq_span (gap VARCHAR) AS gap::INTERVAL, (gap) AS gap;

-- The largest difference between the ticks of two such times that is at most the gap.
CREATE OR REPLACE TEMP MACRO _seq_gap(gap, t) AS cast_to_type(CASE
    WHEN gap IS NULL THEN error('Say how soon an event must follow another, with max_gap.')
    WHEN _seq_is_temporal(t) <> _seq_is_temporal(_seq_span(gap)) THEN error(
        'Time is ' || typeof(t) || ', so max_gap must be '
        || if(_seq_is_temporal(t), 'an INTERVAL.', 'a number in the same unit.'))
    WHEN _seq_ticks(_seq_span(gap)) < 0 THEN error('max_gap must be zero or more.')
    WHEN typeof(_seq_ticks(t)) = 'DOUBLE' THEN _seq_ticks(_seq_span(gap))
    ELSE trunc(_seq_ticks(_seq_span(gap)))
END, _seq_ticks(t));

-- Whether the value of a column is there. Names in single quotes would silently be constants.
CREATE OR REPLACE TEMP MACRO _seq_present(x) AS CASE
    WHEN regexp_full_match(alias(x), '([\w."]+\(|\[)?(''[^'']*''(, )?)+[])]?') THEN error(
        alias(x) || ' is text, not a column. Leave out the single quotes, or use double ones.')
    ELSE x IS NOT NULL
END;

-- The same for an id. Of several columns, as in `(who, session)`, all must be there.
CREATE OR REPLACE TEMP MACRO _seq_has_id(x) AS CASE
    WHEN NOT _seq_present(x) THEN false
    WHEN regexp_matches(alias(x), '^("row"|struct_pack)\(') THEN NOT json_contains(to_json(x), 'null')
    ELSE true
END;

-- A time, or the position if the time is the constant NULL.
CREATE OR REPLACE TEMP MACRO _seq_time_or (t "NULL", position) AS position, (t, position) AS t;

-- A row per event, with a basket's items on rows of their own. An empty basket leaves a NULL.
--
-- Only `unnest` takes a list and a plain value alike, but it splits a struct into columns that are
-- named after the fields. Of two columns with one name the first wins, so then the second does.
CREATE OR REPLACE TEMP MACRO _seq_events(source, id, time, item, "order") AS TABLE
WITH _seq_numbered AS (
    SELECT row_number() OVER () - 1 AS _row, id AS _id, time AS _time, item AS _item,
        "order" AS _order
    FROM query_table(source)
)
SELECT _row, _id, _time, _order, _item AS _basket, _label
FROM (
    SELECT *, unnest([_item], max_depth := 2) AS _label, _item AS _label,
        unnest([0])  -- keeps the row of an empty basket
    FROM _seq_numbered
    WHERE _id IS NOT NULL AND _item IS NOT NULL
        AND (typeof(_time) = '"NULL"' OR _seq_ticks(_time) IS NOT NULL)
        AND (typeof(_order) = '"NULL"' OR _order IS NOT NULL)
);

-- The distinct items in a column of items, baskets or sequences.
CREATE OR REPLACE TEMP MACRO _seq_items(source, value) AS TABLE
WITH _seq_values AS (SELECT DISTINCT value AS _value FROM query_table(source)),
_seq_steps AS (SELECT unnest([_value], max_depth := 2) AS _step, _value AS _step FROM _seq_values)
SELECT DISTINCT _seq_label
FROM (SELECT unnest([_step], max_depth := 2) AS _seq_label, _step AS _seq_label FROM _seq_steps)
WHERE _seq_label IS NOT NULL;

-- A row per id: the id, `sequence` (a list of steps) and `times`. Events with a NULL are left out.
CREATE OR REPLACE TEMP MACRO seq_sequences(source, id, time, item, "order" := NULL) AS TABLE
WITH _seq_named AS MATERIALIZED (
    SELECT id AS _seq_id, time AS _seq_time, item AS _seq_item, "order" AS _seq_order, id
    FROM query_table(source)
    WHERE _seq_has_id(id) AND _seq_present(item) AND _seq_present("order") IS NOT NULL
),
_seq_steps AS (
    SELECT _id, _seq_time_or(_time, _row) AS _moment, _order, any_value(_time) AS _time,
        list_sort(list(DISTINCT _label) FILTER (_label IS NOT NULL)) AS _step
    FROM _seq_events('_seq_named', _seq_id, _seq_time, _seq_item, _seq_order)
    GROUP BY ALL
),
_seq_lists AS (
    SELECT _id,
        coalesce(list(_step ORDER BY _moment, _order) FILTER (_step IS NOT NULL), []) AS _steps,
        coalesce(list(_time ORDER BY _moment, _order) FILTER (_step IS NOT NULL), []) AS _times
    FROM _seq_steps GROUP BY _id
)
SELECT _seq_ids.* EXCLUDE (_seq_id), _steps AS sequence,
    list_transform(_times, lambda _each, _place: _seq_time_or(_each, _place - 1)) AS times
FROM _seq_lists
JOIN (SELECT DISTINCT * EXCLUDE (_seq_time, _seq_item, _seq_order) FROM _seq_named) AS _seq_ids
    ON _seq_id = _id
ORDER BY _id;

-- All rows and columns, and `session`: the time of the id's first event since it was last silent
-- for longer than `max_gap`. It is NULL where the id or the time is.
CREATE OR REPLACE TEMP MACRO seq_sessionize(source, id, time, max_gap := NULL) AS TABLE
WITH _seq_numbered AS (
    SELECT *, row_number() OVER () AS _seq_row, id AS _seq_id, time AS _seq_time,
        _seq_ticks(time) AS _seq_tick, _seq_has_id(id) AS _seq_known
    FROM query_table(source)
    WHERE (
        SELECT if(bool_or(lower(column_name) = 'session'),
            error('The table has a column session already. Rename or exclude it first.'), true)
        FROM (DESCRIBE FROM query_table(source))
    )
),
_seq_marked AS (
    SELECT *, lag(_seq_tick) OVER (PARTITION BY _seq_id ORDER BY _seq_tick) AS _seq_before
    FROM _seq_numbered
)
SELECT * EXCLUDE (_seq_row, _seq_id, _seq_time, _seq_tick, _seq_known, _seq_before),
    CASE WHEN _seq_known AND _seq_tick IS NOT NULL THEN max(
        CASE WHEN coalesce(
            _seq_tick - _seq_before > _seq_gap(max_gap, _seq_time) AND _seq_tick <> _seq_before, true
        ) THEN _seq_time END
    ) OVER (PARTITION BY _seq_id ORDER BY _seq_tick) END AS session
FROM _seq_marked
ORDER BY _seq_row;

-- Sequences and sessions, for any DuckDB:
--
--   .read sql/events.sql
--   FROM seq_sequences('clicks', "user", ts, page);
--   FROM seq_sessionize('clicks', "user", ts, max_gap := INTERVAL 30 MINUTE);
--
-- Names that start with `_` are internal. A parameter hides a column of its name, so the columns
-- inside a macro start with `_` too. Every order is spelled out, as a session can change the default.

-- The same value. `typeof` makes DuckDB put off choosing an overload until the type is known.
CREATE OR REPLACE TEMP MACRO _seq_typed(x) AS CASE WHEN typeof(x) <> '' THEN x END;

-- A time as a number, which is exact and cannot overflow. Temporal types count nanoseconds, and a
-- DECIMAL its last digit. `kind` only chooses the overload, so that `t` is not cast.
CREATE OR REPLACE TEMP MACRO _seq_ticks_of
    (kind HUGEINT, t) AS t::HUGEINT,
    (kind UHUGEINT, t) AS t::HUGEINT,
    (kind DECIMAL(38, 0), t) AS replace(t::VARCHAR, '.', '')::HUGEINT,
    (kind FLOAT, t) AS nullif(t::FLOAT, 'NaN'),
    (kind DOUBLE, t) AS nullif(t::DOUBLE, 'NaN'),
    (kind DATE, t) AS (t::DATE - DATE '1970-01-01')::HUGEINT * 86_400_000_000_000,
    (kind TIMESTAMP, t) AS epoch_us(t::TIMESTAMP)::HUGEINT * 1000,
    (kind TIMESTAMP_NS, t) AS epoch_ns(t)::HUGEINT,
    (kind TIMESTAMPTZ, t) AS epoch_us(t)::HUGEINT * 1000,
    (kind TIMESTAMPTZ_NS, t) AS epoch_ns(t)::HUGEINT,
    (kind TIME, t) AS epoch_ns(t::TIME)::HUGEINT,
    (kind TIME_NS, t) AS epoch_ns(t)::HUGEINT,
    (kind TIMETZ, t) AS epoch_ns(t::TIME)::HUGEINT - timezone(t) * 1_000_000_000,
    (kind INTERVAL, t) AS ((year(t) * 12 + month(t)) * 30 * 86_400_000_000::HUGEINT
        + epoch_us(t - to_years(year(t)) - to_months(month(t)))) * 1000,
    (kind, t) AS error('Time is ' || typeof(t) || ', not a number or a temporal type. Cast it, as '
        || 'in ts::TIMESTAMP, and name a column without single quotes.')::HUGEINT;

CREATE OR REPLACE TEMP MACRO _seq_ticks(t) AS _seq_ticks_of(_seq_typed(t), t);

CREATE OR REPLACE TEMP MACRO _seq_is_temporal(t) AS
    typeof(t) LIKE 'TIME%' OR typeof(t) IN ('DATE', 'INTERVAL');

-- A gap as a number: nanoseconds for an INTERVAL, and for text such as '1h30m' or '30 minutes'.
CREATE OR REPLACE TEMP MACRO _seq_fixed(span) AS CASE WHEN year(span) <> 0 OR month(span) <> 0
    THEN error('A month is no fixed span of time. Write INTERVAL 30 DAY.')
    ELSE epoch_us(span)::HUGEINT * 1000 END;

CREATE OR REPLACE TEMP MACRO _seq_span
    (gap VARCHAR) AS CASE
        WHEN regexp_full_match(gap, '([0-9]+(ns|us|ms|s|m|h|d|w))+') THEN list_sum(list_transform(
            regexp_extract_all(gap, '[0-9]+[a-z]+'),
            lambda _part: regexp_extract(_part, '[0-9]+')::HUGEINT * CASE WHEN _part LIKE '%ns' THEN 1
                ELSE _seq_fixed((1 || regexp_extract(_part, '[a-z]+'))::INTERVAL) END))
        ELSE _seq_fixed(coalesce(TRY_CAST(gap AS INTERVAL),
            error('max_gap ''' || gap || ''' is not a fixed span of time.')))
    END,
    (gap INTERVAL) AS _seq_fixed(gap),
    (gap) AS gap;

-- The ticks in one unit of a time of this type. For all but a DECIMAL, it is 1.
CREATE OR REPLACE TEMP MACRO _seq_unit(t) AS
    (1 || repeat('0', ('0' || regexp_extract(typeof(t), '^DECIMAL\(\d+, ?(\d+)', 1))::INT))::HUGEINT;

-- The largest difference between the ticks of two times of this type that is at most the gap.
CREATE OR REPLACE TEMP MACRO _seq_gap(gap, t) AS CASE
    WHEN gap IS NULL THEN error('Say how soon an event must follow another, with max_gap.')
    WHEN _seq_is_temporal(t) <> (typeof(gap) IN ('VARCHAR', 'INTERVAL')) THEN error(
        'Time is ' || typeof(t) || ', so max_gap must be '
        || if(_seq_is_temporal(t), 'an INTERVAL.', 'a number in the same unit.'))
    WHEN _seq_span(gap) < 0 THEN error('max_gap must be zero or more.')
    WHEN typeof(t) IN ('FLOAT', 'DOUBLE') THEN cast_to_type(_seq_span(gap), _seq_ticks(t))
    ELSE cast_to_type(trunc(round(_seq_span(gap) * _seq_unit(t), 9)), _seq_ticks(t))
END;

-- A message if an argument is a name in single quotes, which would silently be a constant.
CREATE OR REPLACE TEMP MACRO _seq_text_for_a_column(pairs) AS [
    _pair[1] || ' is the text ' || _pair[2].name || ', not a column. Leave out the single quotes, '
        || 'or use double ones. Several columns are written (a, b).'
    FOR _pair IN pairs
    IF regexp_full_match(_pair[2].name, '([\w."]+\(|\[)?(''([^'']|'''')*''(, )?)+[])]?')
][1];

-- The names that an expression mentions.
CREATE OR REPLACE TEMP MACRO _seq_names_in(expression) AS [expression] || [
    trim(_word, '"') FOR _word IN regexp_extract_all(expression, '"[^"]*"|[\pL\w]+')
];

-- A message if the times are times of day, and neither they nor the id are made from the dates.
CREATE OR REPLACE TEMP MACRO _seq_time_beside_dates(id, time, dates) AS CASE
    WHEN regexp_full_match(time['type'], 'TIME(_NS| WITH TIME ZONE)?') AND len(dates) > 0
        AND NOT list_has_any(dates, _seq_names_in(id['name']) || _seq_names_in(time['name']))
    THEN format(
        'Column ''{0}'' holds only times of day, and ''{1}'' beside it holds dates, so events of '
        || 'different days would be out of order. To use both as one time, write {1} + {0}. To take '
        || 'each day alone, add {1} to id. If it is not the events'' date, leave it out of the table.',
        time['name'], dates[1]
    )
END;

-- The list `columns`, or an error for a call that would mislead. It has the `name` and `type` that
-- DESCRIBE gives for each of the `arguments`, which start with the id, and then for each column of
-- the source.
CREATE OR REPLACE TEMP MACRO _seq_checked(arguments, columns) AS coalesce(error(coalesce(
    _seq_text_for_a_column(list_zip(arguments::VARCHAR[], columns, true)),
    _seq_time_beside_dates(columns[1], columns[list_position(arguments::VARCHAR[], 'time')], [
        _column.name FOR _column IN columns[len(arguments) + 1:]
        IF regexp_matches(_column.type, '^(DATE|TIMESTAMP)[^[]*$')
            OR (lower(_column.name) IN ('date', 'day') AND _column.type NOT LIKE 'TIME%')
    ])
)), columns);

-- Whether a value is NULL or NaN.
CREATE OR REPLACE TEMP MACRO _seq_is_missing(value) AS value IS NULL
    OR (typeof(value) IN ('FLOAT', 'DOUBLE') AND isnan(value::VARCHAR::DOUBLE));

-- For each field of a struct or of `(a, b)`, whether its JSON matches the regular expression.
CREATE OR REPLACE TEMP MACRO _seq_fields_match(key, expression) AS [
    regexp_full_match(_field, expression)
    FOR _field IN json_extract(to_json(key), if(typeof(key) LIKE 'TUPLE%', '$[*]', '$.*'))
];

CREATE OR REPLACE TEMP MACRO _seq_blank_fields(id) AS
    _seq_fields_match(id, 'null|NaN|"( |\\[tnrf])*"');

-- Whether an id is there. Blank text is missing too. Of several columns, as in `(who, session)`,
-- all must be there, and of a struct's fields, one.
CREATE OR REPLACE TEMP MACRO _seq_has_id(id) AS NOT _seq_is_missing(id) AND CASE
    WHEN typeof(id) LIKE 'TUPLE%)' THEN NOT list_bool_or(_seq_blank_fields(id))
    WHEN typeof(id) LIKE 'STRUCT%)' THEN NOT list_bool_and(_seq_blank_fields(id))
    WHEN regexp_full_match(typeof(id), 'VARCHAR|BLOB|ENUM.*\)')
        THEN regexp_matches(id::VARCHAR, '[^\s\v]')
    ELSE true
END;

-- A time, or the row's place if the time is the constant NULL.
CREATE OR REPLACE TEMP MACRO _seq_time_or (t "NULL", place) AS place, (t, place) AS t;

-- A row per event, with a basket's items on rows of their own. An empty basket leaves a NULL.
--
-- Only `unnest` takes a list and a plain value alike, but it splits a struct into columns that are
-- named after the fields. Of two columns with one name the first wins, so then the second does.
CREATE OR REPLACE TEMP MACRO _seq_events(source, id, time, item, "order") AS TABLE
WITH _seq_numbered AS (
    SELECT row_number() OVER () - 1 AS _row, id AS _id, time AS _time, item AS _item,
        CASE WHEN NOT _seq_is_missing("order") THEN "order" END AS _order
    FROM query_table(source)
),
_seq_present AS (
    FROM _seq_numbered
    WHERE _seq_has_id(_id) AND _item IS NOT NULL
        AND (typeof(_time) = '"NULL"' OR _seq_ticks(_time) IS NOT NULL)
),
_seq_unordered AS (
    SELECT _time FROM _seq_present WHERE typeof(_order) <> '"NULL"'
    GROUP BY _id, _time HAVING count(_order) BETWEEN 1 AND count(*) - 1
)
SELECT _row, _id, _time, _order, _item AS _basket, _label
FROM (
    SELECT *, unnest([_item], max_depth := 2) AS _label, _item AS _label,
        unnest([0])  -- keeps the row of an empty basket
    FROM _seq_present
    WHERE (
        SELECT error('At ' || min(_time::VARCHAR) || ', an id has events with a value in "order" and '
            || 'events without, so their order is not known. Fill in the missing values with '
            || 'coalesce, or leave out those rows.')
        FROM _seq_unordered
    ) IS NULL
);

-- A row per id: the id, `sequence` (a list of steps) and `times`. Events without an id, a
-- time or an item are left out.
CREATE OR REPLACE TEMP MACRO seq_sequences(source, id, time, item, "order" := NULL) AS TABLE
WITH _seq_named AS MATERIALIZED (
    SELECT id AS _seq_id, time AS _seq_time, item AS _seq_item, "order" AS _seq_order, id
    FROM query_table(source)
    WHERE (
        SELECT _seq_checked(['id', 'time', 'item', 'order'],
            list({'name': column_name, 'type': column_type}))
        FROM (DESCRIBE SELECT id, time, item, "order", * FROM query_table(source))
    ) IS NOT NULL
),
_seq_steps AS (
    SELECT _id, _seq_time_or(_time, _row) AS _moment, _order, any_value(_time) AS _time,
        list_sort(list(DISTINCT _label) FILTER (_label IS NOT NULL), 'ASC', 'NULLS FIRST') AS _step
    FROM _seq_events('_seq_named', _seq_id, _seq_time, _seq_item, _seq_order)
    GROUP BY ALL
),
_seq_lists AS (
    SELECT _id,
        coalesce(list(_step ORDER BY _place ASC) FILTER (_step IS NOT NULL), []) AS _steps,
        coalesce(list(_time ORDER BY _place ASC) FILTER (_step IS NOT NULL), []) AS _times
    FROM (SELECT *, row_number() OVER (ORDER BY _moment ASC, _order ASC NULLS LAST) AS _place FROM _seq_steps)
    GROUP BY _id
)
SELECT _seq_ids.* EXCLUDE (_seq_id), _steps AS sequence,
    list_transform(_times, lambda _each, _place: _seq_time_or(_each, _place - 1)) AS times
FROM _seq_lists
JOIN (SELECT DISTINCT * EXCLUDE (_seq_time, _seq_item, _seq_order) FROM _seq_named) AS _seq_ids
    ON _seq_id = _id
ORDER BY _id ASC;

-- A number that ticks share only if they are at most the gap apart.
CREATE OR REPLACE TEMP MACRO _seq_bucket
    (tick HUGEINT, gap) AS tick // (gap + 1) - (tick < 0)::INTEGER,
    (tick, gap) AS tick;

-- All rows and columns, and `session`: the time of the id's first event since it was last silent
-- for longer than `max_gap`. It is NULL where the id or the time is missing.
--
-- An id's events in one bucket of time are in one session. So only the buckets need to be sorted.
CREATE OR REPLACE TEMP MACRO seq_sessionize(source, id, time, max_gap := NULL) AS TABLE
WITH _seq_described AS (
    SELECT _seq_checked(['id', 'time'], list({'name': column_name, 'type': column_type}))
        AS _seq_columns
    FROM (DESCRIBE SELECT id, time, * FROM query_table(source))
),
_seq_limit AS MATERIALIZED (
    SELECT CASE
        WHEN list_contains([lower(_column.name) FOR _column IN _seq_columns[3:]], 'session')
        THEN error('The table has a column session already. Rename or exclude it first.')
        ELSE _seq_gap(max_gap, _seq_time)
    END AS _seq_longest
    FROM _seq_described LEFT JOIN (SELECT time AS _seq_time FROM query_table(source) LIMIT 0) ON true
),
_seq_rows AS MATERIALIZED (
    SELECT * EXCLUDE (_seq_longest), _seq_bucket(_seq_ticks(_seq_time), _seq_longest) AS _seq_bucket
    FROM _seq_limit, (
        SELECT *, row_number() OVER () AS _seq_row, id AS _seq_id, time AS _seq_time
        FROM query_table(source)
    )
),
_seq_buckets AS (
    SELECT _seq_id, _seq_bucket, min(_seq_time) AS _seq_first, max(_seq_time) AS _seq_last
    FROM _seq_rows WHERE _seq_bucket IS NOT NULL GROUP BY ALL
),
_seq_lagged AS (
    SELECT * EXCLUDE (_seq_last),
        lag(_seq_last) OVER (PARTITION BY _seq_id ORDER BY _seq_first ASC) AS _seq_earlier
    FROM _seq_buckets
),
_seq_sessions AS (
    SELECT _seq_id, _seq_bucket, CASE WHEN _seq_has_id(_seq_id) THEN last_value(
        if(_seq_ticks(_seq_first) - _seq_ticks(_seq_earlier) <= _seq_longest, NULL, _seq_first)
        IGNORE NULLS
    ) OVER (PARTITION BY _seq_id ORDER BY _seq_first ASC) END AS _seq_session
    FROM _seq_lagged, _seq_limit
)
SELECT * EXCLUDE (_seq_row, _seq_id, _seq_time, _seq_bucket, _seq_session), _seq_session AS session
FROM _seq_rows LEFT JOIN _seq_sessions USING (_seq_id, _seq_bucket)
ORDER BY _seq_row ASC;

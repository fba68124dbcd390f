-- What the package's macros share. sql/events.sql is read first.

-- One of two values, which may differ in type. The first is taken only if the condition is true and
-- known while the query is bound. `json_extract` turns that into a type: only a constant path with
-- a wildcard gives a list.
CREATE OR REPLACE TEMP MACRO _seq_choose
    (kind JSON[], chosen, other) AS chosen,
    (kind JSON, chosen, other) AS other;
CREATE OR REPLACE TEMP MACRO _seq_either(condition, chosen, other) AS
    _seq_choose(json_extract('[]', if(condition, '$[*]', '$')), chosen, other);

-- The value, unless it is the constant NULL.
CREATE OR REPLACE TEMP MACRO _seq_or (value "NULL", other) AS other, (value, other) AS value;

-- A struct with one field, or with none if the argument is the constant NULL. Even a field of NULLs
-- costs time for each vector that goes to Python.
CREATE OR REPLACE TEMP MACRO _seq_if_given (argument "NULL", field) AS {}, (argument, field) AS field;

-- A value of the type of a list's elements. A value that is no list keeps its type.
CREATE OR REPLACE TEMP MACRO _seq_element(value) AS
    _seq_either(typeof(value) LIKE '%]', value, [value])[1];

-- A value of the type of `value`, with `text` in each VARCHAR field and NULL in the others.
CREATE OR REPLACE TEMP MACRO _seq_filled(value, text) AS TRY(cast_to_type(
    if(typeof(value) = 'VARCHAR', text, replace(regexp_replace(
        replace(typeof(value)[6:], 'VARCHAR', '#'), '[A-Z][A-Z_ ]*(\(.*?\))?', 'NULL', 'g'
    ), '#', text)),
    value
));

-- Whether text in such a value may have a collation. No function names one, so this compares some
-- letters. It cannot do so inside a list or a struct. The answer is a constant.
CREATE OR REPLACE TEMP MACRO _seq_may_collate (value "NULL") AS false, (value) AS CASE
    WHEN typeof(value) NOT LIKE '%VARCHAR%' THEN false
    WHEN regexp_matches(typeof(value), 'STRUCT|\]') THEN true
    ELSE coalesce(
        _seq_filled(value, 'a') <= _seq_filled(value, 'B')
        OR _seq_filled(value, 'é') = _seq_filled(value, 'e')
        OR _seq_filled(value, 'é') = _seq_filled(value, 'e' || chr(769)),
        true
    )
END;

-- Whether Polars would not compare such values as DuckDB does.
CREATE OR REPLACE TEMP MACRO _seq_is_foreign(value) AS _seq_may_collate(value) OR regexp_matches(
    typeof(value), 'TIME WITH|UNION|VARIANT|BIT|BIGNUM|UHUGEINT|GEOMETRY|MAP|.TUPLE'
);

-- A value as text, and back. The text of a UNION or a VARIANT would not say what type it holds.
CREATE OR REPLACE TEMP MACRO _seq_needs_json(value) AS
    regexp_matches(typeof(value), 'UNION\(|\bVARIANT\b') AND typeof(value) NOT LIKE 'ENUM%';
CREATE OR REPLACE TEMP MACRO _seq_to_text(value) AS
    if(_seq_needs_json(value), value::JSON::VARCHAR, value::VARCHAR);
CREATE OR REPLACE TEMP MACRO _seq_from_text(text, example) AS
    cast_to_type(_seq_either(_seq_needs_json(example), text::JSON, text), _seq_or(example, ''));

-- A value's place in DuckDB's own order. It costs a sort, which DuckDB may spill.
CREATE OR REPLACE TEMP MACRO _seq_rank(value) AS
    if(value IS NULL, NULL, dense_rank() OVER (ORDER BY value ASC NULLS FIRST));

-- Whether a key is there. Of several columns, as in `(a, b)`, all must be.
CREATE OR REPLACE TEMP MACRO _seq_is_whole(key) AS NOT _seq_is_missing(key)
    AND (typeof(key) NOT LIKE 'TUPLE%)' OR NOT list_bool_or(_seq_fields_match(key, 'null|NaN')));

-- A key as Python gets it. A foreign key comes as its rank, and the text of the first key that
-- equals it. `is_whole` says whether none of its parts is missing.
CREATE OR REPLACE TEMP MACRO _seq_key
    (value "NULL", is_whole, place) AS NULL,
    (value, is_whole, place) AS _seq_either(
        _seq_is_foreign(value),
        {
            '_seq_rank': _seq_rank(value),
            '_seq_text': first_value(_seq_to_text(value)) OVER (PARTITION BY value ORDER BY place ASC),
            '_seq_whole': nullif(is_whole, false)
        },
        value
    );

-- Times as Python gets them. Arrow has no time of day with a zone, so a TIMETZ comes as the time
-- since midnight in UTC. The other overloads catch what could be cast to one.
CREATE OR REPLACE TEMP MACRO _seq_shifted
    (kind TIMETZ, t) AS to_microseconds((_seq_ticks(t) // 1000)::BIGINT),
    (kind TIMETZ[], t) AS
        list_transform(t, lambda _seq_time: to_microseconds((_seq_ticks(_seq_time) // 1000)::BIGINT)),
    (kind TIME, t) AS t, (kind TIME[], t) AS t, (kind BIGINT, t) AS t,
    (kind BIGINT[], t) AS t, (kind, t) AS t;
CREATE OR REPLACE TEMP MACRO _seq_in_utc(t) AS _seq_shifted(_seq_typed(t), t);
CREATE OR REPLACE TEMP MACRO _seq_is_zoned(t) AS typeof(t) = 'TIME WITH TIME ZONE';

-- What the package's macros share. sql/events.sql is read first.

-- A condition as a type, so that it can choose an overload: JSON[] if the condition is true and known
-- while the query is bound, and else JSON. Only a constant path with a wildcard gives a list.
CREATE OR REPLACE TEMP MACRO _seq_kind(condition) AS json_extract('[]', if(condition, '$[*]', '$'));

-- One of two values, which may differ in type.
CREATE OR REPLACE TEMP MACRO _seq_choose
    (kind JSON[], chosen, other) AS chosen,
    (kind JSON, chosen, other) AS other;
CREATE OR REPLACE TEMP MACRO _seq_either(condition, chosen, other) AS
    _seq_choose(_seq_kind(condition), chosen, other);

-- Whether an argument is given, which is to say that it is not the constant NULL. An overload for
-- the type "NULL" would take a VARIANT too.
CREATE OR REPLACE TEMP MACRO _seq_is_given(argument) AS typeof(argument) <> '"NULL"';

CREATE OR REPLACE TEMP MACRO _seq_or(argument, other) AS
    _seq_either(_seq_is_given(argument), argument, other);

-- A struct with one field, or with none if the argument is not given. Even a field of NULLs costs
-- time for each vector that goes to Python.
CREATE OR REPLACE TEMP MACRO _seq_if_given(argument, field) AS
    _seq_either(_seq_is_given(argument), field, {});

-- A value of the type of a list's elements. A value that is no list keeps its type.
CREATE OR REPLACE TEMP MACRO _seq_element(value) AS
    _seq_either(typeof(value) LIKE '%]', value, [value])[1];

-- For the type TUPLE(VARCHAR, DECIMAL(9,2)), the text '#,NULL'.
CREATE OR REPLACE TEMP MACRO _seq_text_fields(type) AS regexp_replace(
    replace(regexp_replace(type[7:-2], '\(([^'')]|''[^'']*'')*\)| ', '', 'g'), 'VARCHAR', '#'),
    '[^#,]+', 'NULL', 'g'
);

-- A value of the type of `value`, with `text` in each VARCHAR field and NULL in the others.
CREATE OR REPLACE TEMP MACRO _seq_filled(value, text) AS cast_to_type(
    if(typeof(value) = 'VARCHAR', text,
        '(' || replace(_seq_text_fields(typeof(value)), '#', text) || ')'),
    value
);

-- Whether text in such a value may have a collation. No function names one, so this compares some
-- letters, which it can do only for text and for `(a, b)`. The answer is a constant.
CREATE OR REPLACE TEMP MACRO _seq_letters_collate
    (kind JSON, value) AS false,
    (kind JSON[], value) AS CASE
    WHEN regexp_matches(typeof(value), 'STRUCT|MAP|UNION|.TUPLE|\]') THEN true
    ELSE _seq_filled(value, 'a') <= _seq_filled(value, 'B')
        OR _seq_filled(value, 'é') = _seq_filled(value, 'e')
        OR _seq_filled(value, 'é') = _seq_filled(value, 'e' || chr(769))
END;
CREATE OR REPLACE TEMP MACRO _seq_may_collate(value) AS _seq_letters_collate(
    _seq_kind(typeof(value) LIKE '%VARCHAR%' AND typeof(value) NOT LIKE 'ENUM%'), value
);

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

-- A key as Python gets it. A foreign key comes as its rank, with the text of the first key that
-- equals it, and with whether none of its parts is missing.
CREATE OR REPLACE TEMP MACRO _seq_key_of
    (kind JSON, value, is_id, place) AS value,
    (kind JSON[], value, is_id, place) AS {
        '_seq_rank': _seq_rank(value),
        '_seq_text': first_value(_seq_to_text(value)) OVER (PARTITION BY value ORDER BY place ASC),
        '_seq_whole': nullif(if(is_id, _seq_has_id(value), _seq_is_whole(value)), false)
    };
CREATE OR REPLACE TEMP MACRO _seq_key(value, is_id, place) AS
    _seq_key_of(_seq_kind(_seq_is_foreign(value)), value, is_id, place);

-- Times as Python gets them. Arrow has no time of day with a zone, so a TIMETZ comes as the time
-- since midnight in UTC. The casts through text let each branch bind for any type.
CREATE OR REPLACE TEMP MACRO _seq_is_zoned(t) AS typeof(t) = 'TIME WITH TIME ZONE';
CREATE OR REPLACE TEMP MACRO _seq_since_midnight(text) AS
    to_microseconds(epoch_us(text::TIMETZ::TIME) - timezone(text::TIMETZ) * 1_000_000);
CREATE OR REPLACE TEMP MACRO _seq_zoned_list_in_utc(times) AS
    CASE WHEN typeof(times) = 'TIME WITH TIME ZONE[]'
    THEN [_seq_since_midnight(_seq_text) FOR _seq_text IN times::VARCHAR::VARCHAR[]] END;
CREATE OR REPLACE TEMP MACRO _seq_in_utc(t) AS _seq_either(
    _seq_is_zoned(t),
    _seq_since_midnight(t::VARCHAR),
    _seq_either(typeof(t) = 'TIME WITH TIME ZONE[]', _seq_zoned_list_in_utc(t), t)
);

-- An event as an aggregate lists it. No window is allowed there, so foreign values get no rank.
CREATE OR REPLACE TEMP MACRO _seq_sort_key(value) AS CASE
    WHEN _seq_may_collate(value) THEN error('An aggregate cannot order by text that may have a '
        || 'collation. Rank the rows first, or add COLLATE C.')
    WHEN value IS NOT NULL THEN create_sort_key(value, 'ASC NULLS FIRST')
END;
CREATE OR REPLACE TEMP MACRO _seq_event(time, item, "order", define, same) AS struct_concat(
    {'time': _seq_in_utc(time), 'item': item},
    _seq_either(_seq_is_zoned(time), {'_seq_zoned': time}, {}),
    _seq_if_given("order", {'order':
        _seq_either(_seq_is_foreign("order"), _seq_sort_key("order"), "order")
    }),
    _seq_if_given(define, {'define': define}),
    _seq_if_given(same, {'same':
        _seq_either(_seq_is_foreign(same), if(_seq_is_whole(same), hash(same), NULL), same)
    })
);

-- The times at some places in a list of such events.
CREATE OR REPLACE TEMP MACRO _seq_times_at(events, places) AS [
    struct_extract(_seq_event, if(contains(typeof(_seq_event), '_seq_zoned'), '_seq_zoned', 'time'))
    FOR _seq_event IN list_select(coalesce(events, []), places)
];

-- The first of the items that only a collation takes for one of the labels. The two come in a
-- struct, since a lambda cannot refer to a subquery.
CREATE OR REPLACE TEMP MACRO _seq_collated_item(items, labels) AS [
    [_seq_item FOR _seq_item IN _seq_both.texts
        IF list_contains(_seq_both.wanted, _seq_item)
        AND NOT list_contains(_seq_both.wanted, _seq_item COLLATE C)]
    FOR _seq_both IN [{'texts': items, 'wanted': labels}]
][1][1];

-- Whether an aggregate must list a row, or an error if its item would mislead.
--
-- `labels` are those of the pattern. `text`, unless it is NULL, holds every item that matters to
-- the pattern. Leaving out the other rows saves most of the time, and is done if it is a constant.
CREATE OR REPLACE TEMP MACRO _seq_is_listed(item, labels, text) AS CASE
    WHEN _seq_either(item IS NOT NULL AND typeof(item) = 'VARCHAR', true, false)
    THEN error('item is the text ''' || item::VARCHAR || ''', not a column. Leave out the single '
        || 'quotes, or use double ones.')
    WHEN typeof(item) IN ('VARCHAR', 'VARCHAR[]') AND _seq_may_collate(_seq_element(item))
    THEN error('SQL takes the item '''
        || _seq_collated_item(_seq_either(typeof(item) = 'VARCHAR[]', item, [item::VARCHAR]), labels)
        || ''' for one in the pattern, as under a collation. Make them one, as with lower(…), or '
        || 'keep them apart with COLLATE C.') IS NULL
    ELSE _seq_either(
        text IS NOT NULL AND regexp_full_match(typeof(item), 'VARCHAR|ENUM.*\)|\w*INT(EGER)?'),
        contains(text, item::VARCHAR COLLATE C),
        true
    )
END;

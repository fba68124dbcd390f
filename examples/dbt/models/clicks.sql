SELECT id AS visitor, time AS seen_at, item AS page FROM {{ source("shop", "clicks") }}

WITH events AS (SELECT *, date_trunc('week', seen_at) AS week FROM {{ ref("clicks") }})
FROM seq_funnel('events', visitor, seen_at, page, match := 'cart -> checkout -> pay', cohort := week)

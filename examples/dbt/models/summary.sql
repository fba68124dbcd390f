WITH events AS (FROM {{ source("shop", "clicks") }})
SELECT seq_format(pattern) AS journey, count, coverage
FROM seq_summarize('events', id, time, item)

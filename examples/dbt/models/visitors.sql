SELECT visitor, count(*) AS clicks, seq_depth(seen_at, page, 'cart -> checkout -> pay') AS depth
FROM {{ ref("clicks") }}
GROUP BY visitor

FROM seq_funnel(
    '{{ ref("clicks") }}', visitor, seen_at, page,
    match := 'cart -> checkout -> pay', cohort := date_trunc('week', seen_at)
)

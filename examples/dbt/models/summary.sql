SELECT seq_format(pattern) AS journey, count, coverage
FROM seq_summarize('{{ ref("clicks") }}', visitor, seen_at, page)

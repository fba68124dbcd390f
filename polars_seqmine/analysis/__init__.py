"""From patterns to findings: who matched, funnels, journeys, summaries, rules and contrasts."""

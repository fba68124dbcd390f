"""From patterns to findings: who matched, funnels, rules and contrasts."""

"""Pattern text, and where given patterns occur."""

"""Pages of HTML that need nothing else: the report on a table, and the page of one result."""

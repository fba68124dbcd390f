"""From a user's frame to arrays, and from arrays back to columns."""

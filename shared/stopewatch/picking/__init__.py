"""From a candidate and its cuts to arrival times."""

"""From the times as written to instants in UTC."""

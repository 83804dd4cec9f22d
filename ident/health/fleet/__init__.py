"""What only the fleet as a whole can show."""

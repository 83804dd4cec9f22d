"""A loop's signals on one time grid, and every fact about them, each decided here once."""

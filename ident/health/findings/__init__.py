"""From a loop's assessments to its findings."""

"""From episodes to a model: each one's own, the loop's, and the test to run if there is none."""

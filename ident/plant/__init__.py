"""Advice for a plant, not for a loop: who feels whom, in which round to change what, and what must hold first."""

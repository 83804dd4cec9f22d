"""The journal: what engineers did to their loops, and what they want made of the data."""

"""Identification from a loop's history, by instrumental variables.

A model is right if what it leaves unexplained has nothing to do with the past of the outside inputs. That holds in
closed loop and whatever the noise (Söderström and Stoica, *Instrumental Variable Methods for System Identification*,
1983). The loop's routine data says how much to expect by chance. Limits without a source were set on simulated plants.
"""

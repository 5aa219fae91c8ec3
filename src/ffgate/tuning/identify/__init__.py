"""Lag-plus-delay models from data.

experiment  recordings as input moves and stretches of PV samples
fit         output-error least squares; gains and baselines are solved for, not searched
search      starting points from a grid, so that no guess is needed
structure   whether the data calls for a free start, a drift or an integrator
noise       intervals that allow for correlated residuals
feedback    whether the loop was in automatic
trust       what the data cannot support, and the test that would
"""

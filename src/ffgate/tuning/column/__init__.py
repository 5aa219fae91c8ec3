"""A shortcut model's stages and alpha, from a column's operating data.

stretches  where the column stood still
points     those as duties that the model can be held to
fit        the parameters, and which of them the data supports
"""

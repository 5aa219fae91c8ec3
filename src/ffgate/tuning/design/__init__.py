"""From two path models to the four coefficients, and what to expect of them."""

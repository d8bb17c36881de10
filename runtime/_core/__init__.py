"""The paper's two projections and Algorithm 1, and the Newton polish with its certificates."""

"""The paper: two projections and Algorithm 1, and the polish with its proofs."""

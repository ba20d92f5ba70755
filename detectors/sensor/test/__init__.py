"""Stage 3: test the residual, measured less expected, against frozen references."""

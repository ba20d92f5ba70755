"""The pages of `serve`. They only read: their buttons call the public routes."""

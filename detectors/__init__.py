"""Statistical methods on arrays and numbers. Each subpackage's ``__all__`` is its public surface."""

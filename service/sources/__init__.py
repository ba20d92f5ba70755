"""Other systems' messages to events. `decode` is the way in, and each format has a module."""

"""Life data analysis: how long parts last, when to replace them, and how many to stock."""

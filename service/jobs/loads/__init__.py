"""History that is loaded in the console: stored once however often it comes, and taken out again on request."""

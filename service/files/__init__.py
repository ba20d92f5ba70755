"""Users' files to events: reading rows, fitting them to event fields, and putting history in order."""

"""What comes in: event models, and parsing them from bytes."""

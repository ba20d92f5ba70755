"""The templates and assets that the console and reports share."""

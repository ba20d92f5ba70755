"""`serve` judges each class by its members' readings, and keeps each machine's outlook."""

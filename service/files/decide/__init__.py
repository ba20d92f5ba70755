"""What a table is, and what each of its columns means: from the flags, the headers and the contents."""

"""Running a table of shell commands again and again, and learning from each run in one folder."""

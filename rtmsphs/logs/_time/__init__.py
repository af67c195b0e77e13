"""From time columns, dates or a sample period to seconds."""

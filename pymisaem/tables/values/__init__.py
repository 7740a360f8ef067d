"""From any kind of table or column to numbers and levels."""

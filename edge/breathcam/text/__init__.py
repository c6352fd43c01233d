"""What people type and read: commands, files, tables, URLs, names and progress."""

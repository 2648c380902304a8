"""SQLite: the schema, its migrations, and the runs that it holds."""

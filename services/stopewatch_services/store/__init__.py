"""The catalogue's database, on SQLite or PostgreSQL, and the files that hold events' waveforms."""

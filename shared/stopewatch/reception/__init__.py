"""When live records may be processed: how far each channel has come, and who is still waited for."""

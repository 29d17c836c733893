"""What hosts the processors."""

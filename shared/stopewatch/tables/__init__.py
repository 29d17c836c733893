"""The tables that users hand in and get back."""

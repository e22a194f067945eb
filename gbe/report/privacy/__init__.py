"""What may be shown to those who may not see the rows."""

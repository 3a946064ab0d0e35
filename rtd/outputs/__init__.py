"""Solutions to clients and files."""

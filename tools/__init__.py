"""Scripts for those who maintain the library."""

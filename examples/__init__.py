"""The book's examples at full size; run each as `python -m examples.<name>`."""

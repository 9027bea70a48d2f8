"""The one loop that scrubs one disk."""

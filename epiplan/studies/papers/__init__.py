"""The checkable claims of each paper."""

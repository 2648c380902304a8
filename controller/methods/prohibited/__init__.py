"""The prohibited bands of KS X 3141."""

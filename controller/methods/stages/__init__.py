"""The stages that methods share, from the ambient scan to the verdict."""

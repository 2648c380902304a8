"""Test methods: one async procedure each, built from shared stages."""

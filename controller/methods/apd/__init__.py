"""The amplitude probability distribution."""

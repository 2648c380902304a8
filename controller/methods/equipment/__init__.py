"""The instruments as a method uses them: supervised, with CISPR's settings."""

"""From a TOML file to a checked, immutable Scenario."""

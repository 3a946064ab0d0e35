"""The configuration: TOML and flags to checked models."""

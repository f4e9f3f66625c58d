"""What a cycle costs: S-N curves."""

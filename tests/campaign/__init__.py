"""The fault campaign: `scripts/campaign`. See docs/guarantees.md."""

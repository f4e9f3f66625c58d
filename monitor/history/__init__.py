"""A channel's life as a row of periods, each counted apart so that they can be merged and priced again."""

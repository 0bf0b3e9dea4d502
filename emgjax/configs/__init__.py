"""The shipped configs. Each opens with what it is; docs/results.md has what it scores."""

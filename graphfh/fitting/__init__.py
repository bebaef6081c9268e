"""From rows to moments, and from moments to a fit with error bars."""

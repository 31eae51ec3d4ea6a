"""The paper's figures, and the studies of its selectors."""

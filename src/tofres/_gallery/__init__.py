"""The paper's figures and its experiment, for any instrument."""

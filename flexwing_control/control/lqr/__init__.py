"""Mathematics on a known model: the Riccati equation, value iteration and costs."""

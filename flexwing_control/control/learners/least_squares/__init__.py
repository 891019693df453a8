"""The default learner: it identifies the dynamics, designs a gain and tests it."""

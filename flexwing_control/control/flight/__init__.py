"""What flies a learner: modes, faults, supervision, guidance, output and storage."""

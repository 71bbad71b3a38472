"""A site as containers: the Compose file, and the steps that its one-off containers run."""

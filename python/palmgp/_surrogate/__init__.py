"""What a surrogate is for: to choose a simulator's next runs, and to rank its inputs."""

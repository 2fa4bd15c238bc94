"""Maximum likelihood and the eigenvalue criterion."""

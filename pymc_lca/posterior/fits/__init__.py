"""Each kind of fit, behind the one interface that tables, checks and plots read."""

"""Tables in: reading files, coding answers and building designs."""

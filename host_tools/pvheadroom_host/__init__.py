"""What runs on a laptop: reading files, fitting, studies and the fleet."""

"""Sites, reports, cues and model folders, and the files that hold them."""

"""CAMARA Location Retrieval 0.5 and Location Verification 3: positions, as operators offer them to other programs."""

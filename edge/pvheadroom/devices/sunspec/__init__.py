"""SunSpec: the chain of models, the points that we read from them, and what vendors do differently."""

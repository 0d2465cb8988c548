"""One declaration of each parameter, which parses, validates and documents it."""

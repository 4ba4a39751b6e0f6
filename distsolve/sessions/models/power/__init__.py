"""The model of a site with smart stations: shape its vehicles' power under limit and peaks."""

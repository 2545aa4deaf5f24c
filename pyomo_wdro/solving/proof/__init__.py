"""From what the routes claim to a status that is proven, and explained."""

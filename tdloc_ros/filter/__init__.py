"""The algebra: one mixture of Gaussians over a state of named blocks. It knows no sensor."""

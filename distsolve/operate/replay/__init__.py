"""A day or a month replayed without hindsight."""

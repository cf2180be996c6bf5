"""A Stewart platform: six driven legs that carry a free plate."""

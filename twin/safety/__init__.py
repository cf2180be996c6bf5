"""The supervisor, which stands between every controller and every robot."""

"""Where scenarios meet devices, real or emulated."""

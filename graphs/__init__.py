"""Ready links and receivers. Each is one function, in the module of its name."""

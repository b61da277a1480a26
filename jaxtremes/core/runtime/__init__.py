"""How code is compiled, kept and run: JAX's settings, threads and memory."""

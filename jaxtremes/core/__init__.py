"""What every room shares: arrays, the checking of data, status, memory, compiling and messages."""

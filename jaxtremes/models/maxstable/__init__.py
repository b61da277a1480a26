"""Max-stable families on unit Fréchet margins."""

"""The models. Each file has its blocks of the state, and its prediction or its residual."""

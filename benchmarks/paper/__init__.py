"""The experiments of Qi, Wu and Xiong (arXiv:2008.05043), run again. See `make paper` and docs/paper.md."""

"""The engines that play rounds on a row block, and the operators built on them."""

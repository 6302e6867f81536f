"""The tools for other people's servers and captures. Only the ``vatp`` command imports them."""

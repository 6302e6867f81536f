"""The server fuzzer of ``vatp fuzz``."""

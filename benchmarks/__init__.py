"""Speed and memory, beside other miners. docs/benchmarks.md says how to run them."""

"""One module a topic. A function marked `@workload` yields the cases to measure."""

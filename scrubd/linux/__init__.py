"""All that touches the kernel: reads, counters, discovery, power, md, block-to-file."""

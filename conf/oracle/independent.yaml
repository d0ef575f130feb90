name: independent # a sample for each probe
